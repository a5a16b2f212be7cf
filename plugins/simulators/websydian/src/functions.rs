//! The dispatcher, and the functions for roles, folder lists and custom fields.

use crate::call::{Failure, Inputs, Outcome, Outputs, block, validate};
use crate::site::{Site, User, record};
use crate::users;

/// Whether a function leaves the site as it is.
pub fn only_reads(function: &str) -> bool {
    ["Fetch", ".Get", "Validation"].iter().any(|word| function.contains(word))
}

/// `None` if the handler does not allow the function.
pub fn call(site: &mut Site, function: &str, inputs: &Inputs) -> Option<Outcome> {
    *site.calls.entry(function.into()).or_default() += 1;
    if site.broken_function.as_deref() == Some(function) {
        return Some(Err(Failure::Event(2)));
    }
    let in_site = |key| inputs.get(key) == site.key;
    let folder_lists =
        || site.folder_lists.iter().map(|(id, name)| record([("FolderListID", id), ("FolderListName", name)]));
    Some(match function {
        "Role.GetRolesByName" => {
            Ok(block(site.roles.values().filter(|_| in_site("RoleSiteKey")).cloned(), "RoleName", inputs, true))
        }
        "Role.GetByName" => {
            let found =
                site.roles.values().find(|role| in_site("RoleSiteKey") && role["RoleName"] == inputs.get("RoleName"));
            found.cloned().map(Outputs::from).ok_or(Failure::NotFound)
        }
        "Role.CreateRole" => create_role(site, inputs),
        "Role.SetIntranetOnly" => {
            site.roles.get_mut(inputs.get("RoleSurrogate")).ok_or(Failure::Event(100)).map(|role| {
                role.insert("IntranetOnly".into(), "Y".into());
                Outputs::default()
            })
        }
        "FolderListBlockFetchBySite" => {
            Ok(block(folder_lists().filter(|_| in_site("FolderListSiteKey")), "FolderListName", inputs, false))
        }
        "FolderListSingleFetchSiteName" => {
            let found = folder_lists()
                .find(|list| in_site("FolderListSiteKey") && list["FolderListName"] == inputs.get("FolderListName"));
            found.map(Outputs::from).ok_or(Failure::NotFound)
        }
        "CustomField.GetValue" => holder(site, inputs).map(|user| {
            record([("Value", user.custom_fields.get(inputs.get("PropertyName")).map_or("", |value| value))]).into()
        }),
        "CustomField.SetValue" => holder(site, inputs).map(|user| {
            user.custom_fields.insert(inputs.get("PropertyName").into(), inputs.get("Value").into());
            Outputs::default()
        }),
        "CustomField.GetInstances" => check_field(site, inputs.get("CustomFieldEntity"), inputs.get("CustomFieldName"))
            .map(|()| {
                let holds = |user: &User| {
                    user.custom_fields
                        .get(inputs.get("CustomFieldName"))
                        .is_some_and(|value| value == inputs.get("Value"))
                };
                let found = site.users.iter().filter(|(_, user)| in_site("CustomFieldSiteKey") && holds(user));
                block(found.map(|(surrogate, _)| record([("InstanceKey", surrogate)])), "InstanceKey", inputs, true)
            }),
        _ => {
            return users::call(
                site,
                function.strip_prefix("User.").or(function.starts_with("UserCreate").then_some(function))?,
                inputs,
            );
        }
    })
}

fn check_field(site: &Site, entity: &str, name: &str) -> Result<(), Failure> {
    match entity {
        "User" if site.custom_fields.contains(name) => Ok(()),
        "User" => Err(Failure::Event(143)),
        _ => Err(Failure::Event(141)),
    }
}

fn holder<'a>(site: &'a mut Site, inputs: &Inputs) -> Result<&'a mut User, Failure> {
    check_field(site, inputs.get("Entity"), inputs.get("PropertyName"))?;
    site.users.get_mut(inputs.get("InstanceKey")).ok_or(Failure::Event(142))
}

fn create_role(site: &mut Site, inputs: &Inputs) -> Outcome {
    validate([
        (inputs.get("RoleSiteKey") != site.key, "The site does not exist"),
        (inputs.get("RoleName").is_empty(), "Role name is mandatory"),
        (site.roles.values().any(|role| role["RoleName"] == inputs.get("RoleName")), "The role name is in use"),
        (!site.folder_lists.contains_key(inputs.get("RoleFolderListID")), "Folder list is mandatory"),
    ])?;
    let surrogate = site.add_role(inputs.get("RoleName"));
    site.roles.entry(surrogate.clone()).or_default().extend(inputs.0.clone());
    Ok(record([("RoleSurrogate", &surrogate)]).into())
}
