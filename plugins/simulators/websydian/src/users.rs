//! The `User` functions.

use crate::call::{Failure, Inputs, Outcome, Outputs, block, validate};
use crate::site::{Record, Site, User, record};

const STATES: [&str; 3] = ["A", "I", "F"];

/// `None` if there is no such function.
pub fn call(site: &mut Site, function: &str, inputs: &Inputs) -> Option<Outcome> {
    let (function, writes) = function.strip_suffix("Validation").map_or((function, true), |write| (write, false));
    let done = |step: Result<(), Failure>| step.map(|()| Outputs::default());
    Some(match function {
        "UserCreate" => create(site, inputs, writes),
        "Update" => done(update(site, inputs, writes)),
        "StateChange" => done(user(site, inputs).and_then(|user| {
            validate([(!STATES.contains(&inputs.get("UserStatus")), "The status is not valid")])?;
            if writes {
                user.status = inputs.get("UserStatus").into();
            }
            Ok(())
        })),
        "PasswordUpdate" => done(user(site, inputs).and_then(|user| {
            let (is_weak, text) = weak_password(inputs);
            validate([(is_weak, &text)])?;
            if writes {
                user.password = inputs.get("UserPassword").into();
            }
            Ok(())
        })),
        "Delete" => done(delete(site, inputs.get("UserSurrogate"), writes)),
        _ if !writes => return None,
        "SingleFetch" => fetch(site, |surrogate, _| surrogate == inputs.get("UserSurrogate")),
        "SingleFetchSiteLogin" => {
            fetch(site, |_, user| inputs.get("UserSiteKey") == site.key && user.login == inputs.get("LoginName"))
        }
        "BlockFetchByLogin" => {
            let filters = ["UserFolderListID", "CrtByUserSgt", "EmailAddress", "UserStatus"];
            let passes = |row: &Record| filters.iter().all(|&name| ["", &row[name]].contains(&inputs.get(name)));
            let rows = site.users.iter().map(|(surrogate, user)| user_record(site, surrogate, user));
            Ok(block(
                rows.filter(|row| inputs.get("UserSiteKey") == site.key && passes(row)),
                "LoginName",
                inputs,
                false,
            ))
        }
        "ResetFailedLogins" => done(user(site, inputs).map(|user| user.failed_logins = 0)),
        "IncrementFailedLogins" => done(user(site, inputs).map(|user| user.failed_logins += 1)),
        "RemoveAllRoles" => done(user(site, inputs).map(|user| user.roles.clear())),
        "AddRole" | "RemoveRole" => done(assign(site, inputs, function == "AddRole")),
        "GetAuthorizedRolesByName" => user(site, inputs)
            .map(|user| user.roles.clone())
            .map(|held| block(held.iter().filter_map(|role| site.roles.get(role)).cloned(), "RoleName", inputs, true)),
        _ => return None,
    })
}

fn user<'a>(site: &'a mut Site, inputs: &Inputs) -> Result<&'a mut User, Failure> {
    site.users.get_mut(inputs.get("UserSurrogate")).ok_or(Failure::Event(30))
}

fn user_record(site: &Site, surrogate: &str, user: &User) -> Record {
    record([
        ("UserSurrogate", surrogate),
        ("UserSiteKey", &site.key),
        ("LoginName", &user.login),
        ("FullName", &user.full_name),
        ("EmailAddress", &user.email),
        ("UserStatus", &user.status),
        ("UserFolderListID", &user.folder_list),
        ("CrtByUserSgt", &user.creator),
        ("FailedLogins", &user.failed_logins.to_string()),
    ])
}

fn fetch(site: &Site, is_wanted: impl Fn(&str, &User) -> bool) -> Outcome {
    let (surrogate, user) =
        site.users.iter().find(|(surrogate, user)| is_wanted(surrogate, user)).ok_or(Failure::NotFound)?;
    Ok(user_record(site, surrogate, user).into())
}

/// The text repeats the password, as a real site's may, so that a client which passes it on is found out.
fn weak_password(inputs: &Inputs) -> (bool, String) {
    let password = inputs.get("UserPassword");
    (password.chars().count() < 6, format!("The password '{password}' is too short"))
}

fn validate_record(site: &Site, inputs: &Inputs) -> Result<(), Failure> {
    let is_blank = |name| inputs.get(name).trim().is_empty();
    let holds_login = |(surrogate, user): (&String, &User)| {
        surrogate != inputs.get("UserSurrogate") && user.login == inputs.get("LoginName")
    };
    validate([
        (inputs.get("UserSiteKey") != site.key, "The site does not exist"),
        (is_blank("LoginName"), "Login name is mandatory"),
        (is_blank("FullName"), "Full name is mandatory"),
        (is_blank("EmailAddress"), "E-mail address is mandatory"),
        (!STATES.contains(&inputs.get("UserStatus")), "The status is not valid"),
        (site.users.iter().any(holds_login), "The login name is in use"),
        (
            !is_blank("UserFolderListID") && !site.folder_lists.contains_key(inputs.get("UserFolderListID")),
            "No such folder list",
        ),
        (!is_blank("CrtByUserSgt") && !site.users.contains_key(inputs.get("CrtByUserSgt")), "No such creator"),
    ])
}

/// A write takes the whole record, so a blank folder list erases the stored one.
fn overwrite(user: &mut User, inputs: &Inputs, longest: Option<usize>) {
    let cut = |name| inputs.get(name).chars().take(longest.unwrap_or(usize::MAX)).collect();
    (user.login, user.full_name) = (cut("LoginName"), cut("FullName"));
    [user.email, user.status, user.folder_list] =
        ["EmailAddress", "UserStatus", "UserFolderListID"].map(|name| inputs.get(name).to_owned());
}

fn create(site: &mut Site, inputs: &Inputs, writes: bool) -> Outcome {
    validate_record(site, inputs)?;
    let (is_weak, text) = weak_password(inputs);
    validate([(is_weak, &text)])?;
    if !writes {
        return Ok(Outputs::default());
    }
    let [password, creator] = ["UserPassword", "CrtByUserSgt"].map(|name| inputs.get(name).to_owned());
    let mut user = User { password, creator, ..User::default() };
    overwrite(&mut user, inputs, site.cuts_text_at);
    let surrogate = site.next_surrogate();
    site.users.insert(surrogate.clone(), user);
    Ok(record([("UserSurrogate", &surrogate)]).into())
}

fn update(site: &mut Site, inputs: &Inputs, writes: bool) -> Result<(), Failure> {
    validate_record(site, inputs)?;
    let longest = site.cuts_text_at;
    let user = user(site, inputs)?;
    if writes {
        overwrite(user, inputs, longest);
    }
    Ok(())
}

/// The validation does not look at roles; the delete does, and gives no text.
fn delete(site: &mut Site, surrogate: &str, writes: bool) -> Result<(), Failure> {
    let user = site.users.get(surrogate).ok_or(Failure::Event(30))?;
    validate([(site.users.values().any(|other| other.creator == surrogate), "The user has created other users")])?;
    if writes && !user.roles.is_empty() {
        return Err(Failure::Errors(Vec::new()));
    }
    if writes {
        site.users.remove(surrogate);
    }
    Ok(())
}

/// What the real functions do when there is nothing to change is not known, so these fail.
fn assign(site: &mut Site, inputs: &Inputs, adds: bool) -> Result<(), Failure> {
    let role = inputs.get("RoleSurrogate");
    if !site.roles.contains_key(role) {
        return Err(Failure::Event(100));
    }
    let roles = &mut user(site, inputs)?.roles;
    let changed = if adds { roles.insert(role.into()) } else { roles.remove(role) };
    if changed { Ok(()) } else { Err(Failure::Event(8)) }
}
