//! The methods of users, groups and partitions.

use serde_json::{Value, json};

use crate::directory::{ADMIN, ADMINISTRATORS, Directory, Entity, Failure, Kind, PRIVILEGES, privilege};
use crate::language::{self, Item, unescape};

pub fn call(directory: &mut Directory, guid: &str, name: &str, escaped: &[String]) -> Result<Option<Value>, Failure> {
    let arguments: Vec<String> = escaped.iter().map(|argument| unescape(argument)).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let refused = |why: &str| Err(Failure("InvalidOperation", format!("{name}: {why}")));
    let entity = directory.get(guid)?;
    match (entity.kind, name, &arguments[..]) {
        (Kind::UserGroup, "IsMember", [member]) => {
            return Ok(Some(directory.get(member)?.groups.contains(guid).into()));
        }
        (Kind::UserGroup, "AddChild", [member]) => {
            if directory.lineage(entity).iter().any(|above| above.guid == *member) {
                return refused("a group cannot be inside itself");
            }
            if !directory.get_mut(member)?.groups.insert(guid.into()) {
                return refused("already a member");
            }
        }
        (Kind::UserGroup, "RemoveChild", [member]) => {
            if !directory.get_mut(member)?.groups.remove(guid) {
                return refused("not a member");
            }
        }
        (Kind::Partition, "AddMember", [member]) => _ = directory.get_mut(member)?.partitions.insert(guid.into()),
        (Kind::Partition, "RemoveMember", [member]) => _ = directory.get_mut(member)?.partitions.remove(guid),
        (Kind::Partition, "AddUserAccess", [user]) => _ = directory.get_mut(user)?.access.insert(guid.into()),
        (Kind::Partition, "RemoveUserAccess", [user]) => _ = directory.get_mut(user)?.access.remove(guid),
        (Kind::Partition, ..) => return refused("no such method"),
        (_, "GetPartitions", []) => return Ok(Some(json!(entity.partitions))),
        (_, "InsertIntoPartition", [partition]) if directory.get(partition)?.kind == Kind::Partition => {
            directory.get_mut(guid)?.partitions.insert(partition.to_lowercase());
        }
        (_, "RemoveFromPartition", [partition]) => _ = directory.get_mut(guid)?.partitions.remove(*partition),
        (_, "SetPrivilegeState", [which, state, reach]) => {
            set_privilege(directory.get_mut(guid)?, which, state, reach)?
        }
        (_, "AddPtzPriority" | "RemovePtzPriority", [_]) => ptz(directory.get_mut(guid)?, name, &escaped[0])?,
        (_, "EnableUserWatermarking" | "DisableUserWatermarking", []) => {
            if entity.is("IsUserWatermarkingConfigurationInherited") {
                return refused("the watermark is inherited");
            }
            directory.get_mut(guid)?.set("IsUserWatermarkingConfigurationEnabled", name.starts_with("Enable"));
        }
        (Kind::User, "SetPassword", [password]) => set_password(directory.get_mut(guid)?, password)?,
        // Write-once: a second call succeeds and changes nothing.
        (Kind::User, "SetDomain" | "SetExternalUniqueId", [value]) => {
            let field = name.trim_start_matches("Set");
            if entity.text(field).is_empty() {
                directory.get_mut(guid)?.set(field, *value);
            }
        }
        _ => return refused("no such method, or the wrong number of arguments"),
    }
    Ok(None)
}

/// The message repeats the password, as a real server's may, so that a client which passes it on is found out.
pub fn set_password(user: &mut Entity, password: &str) -> Result<(), Failure> {
    if user.kind != Kind::User || !(8..=32).contains(&password.chars().count()) {
        return Err(Failure("InvalidValue", format!("The password '{password}' does not meet the policy")));
    }
    user.password = Some(password.into());
    user.set("NeedChangePassword", false);
    Ok(())
}

fn set_privilege(entity: &mut Entity, which: &str, state: &str, reach: &str) -> Result<(), Failure> {
    if [ADMIN, ADMINISTRATORS].contains(&&*entity.guid) {
        return Err(Failure("ReadonlyField", "The privileges of a built-in cannot be changed".into()));
    }
    let root = (1..=PRIVILEGES).find(|&number| privilege(number) == which);
    let is_valid = ["Granted", "Denied", "Undefined"].contains(&state)
        && ["Default", "ApplyToChildrenPrivileges"].contains(&reach);
    let root = root.filter(|_| is_valid).ok_or(Failure("InvalidValue", "Unknown privilege, state or reach".into()))?;
    let is_reached =
        |&number: &u32| number == root || (reach != "Default" && [number / 10, number / 100].contains(&root));
    for guid in (1..=PRIVILEGES).filter(is_reached).map(privilege) {
        match state {
            "Undefined" => entity.privileges.remove(&guid),
            _ => entity.privileges.insert(guid, state.into()),
        };
    }
    Ok(())
}

fn ptz(entity: &mut Entity, method: &str, argument: &str) -> Result<(), Failure> {
    let invalid = || Failure("InvalidValue", format!("{method}: expected PtzPriority(camera,1..255)"));
    let Ok(Item::Call(name, parts)) = language::item(argument) else { return Err(invalid()) };
    let ("PtzPriority", [camera, number]) = (&*name, &parts[..]) else { return Err(invalid()) };
    let number = number.parse::<u8>().ok().filter(|&number| number > 0).ok_or_else(invalid)?;
    match (method, entity.ptz_priorities.get(camera)) {
        ("AddPtzPriority", None) => entity.ptz_priorities.insert(camera.clone(), number),
        ("RemovePtzPriority", Some(&stored)) if stored == number => entity.ptz_priorities.remove(camera),
        _ => return Err(Failure("InvalidOperation", format!("{method}: that does not fit the stored priorities"))),
    };
    Ok(())
}
