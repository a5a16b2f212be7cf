//! `/entity?q=`: reading and writing fields. Items before a failing one stay applied.

use serde_json::{Map, Value, json};

use crate::directory::{Directory, Entity, Failure, Kind, PRIVILEGES, privilege};
use crate::language::Item;
use crate::methods;

/// Whether an item only reads, and so may come with GET.
pub fn only_reads(item: &Item) -> bool {
    match item {
        Item::Read(_) => true,
        Item::Write(name, value) => name == "entity" && !value.starts_with("NewEntity("),
        Item::Call(name, _) => ["Get", "Is", "Has"].iter().any(|verb| name.starts_with(verb)),
        Item::Add(..) | Item::Remove(..) => false,
    }
}

pub fn run(directory: &mut Directory, items: &[Item]) -> Result<Value, Failure> {
    let mut results: Vec<(String, Map<String, Value>)> = Vec::new();
    for item in items {
        if let Item::Write(name, reference) = item
            && name == "entity"
        {
            results.push((select(directory, reference)?, Map::new()));
            continue;
        }
        let (guid, result) = results.last_mut().ok_or(Failure("InvalidOperation", "No entity was given".into()))?;
        match item {
            Item::Read(name) if directory.unknown_property.as_ref() == Some(name) => {
                return Err(Failure("CannotGetProperty", format!("There is no property {name}")));
            }
            Item::Read(name) => result.extend(read(directory, directory.get(guid)?, name)?.map(|v| (name.clone(), v))),
            Item::Write(name, value) => write(directory, guid, name, value)?,
            Item::Call(name, given) => {
                result.extend(methods::call(directory, guid, name, given)?.map(|v| (name.clone(), v)))
            }
            Item::Add(name, members) | Item::Remove(name, members) if name == "Members" => {
                let method = if matches!(item, Item::Add(..)) { "AddChild" } else { "RemoveChild" };
                for member in members {
                    methods::call(directory, guid, method, std::slice::from_ref(member))?;
                }
            }
            Item::Add(name, _) | Item::Remove(name, _) => return Err(Failure("ReadonlyField", name.clone())),
        }
    }
    let mut results: Vec<Value> = results.into_iter().filter(|(_, r)| !r.is_empty()).map(|(_, r)| r.into()).collect();
    Ok(if results.len() > 1 { results.into() } else { results.pop().unwrap_or_default() })
}

/// Every field, as `GET /entity/GUID` gives them.
pub fn whole(directory: &Directory, guid: &str) -> Result<Value, Failure> {
    let entity = directory.get(guid)?;
    let derived = ["IsAdministrator", "Children", "UserGroups", "UserAccesses", "Privileges", "PtzPriorities"];
    let derived = derived.into_iter().filter_map(|name| Some((name.to_owned(), read(directory, entity, name).ok()??)));
    Ok(Value::Object(entity.fields.clone().into_iter().chain(derived).collect()))
}

fn select(directory: &mut Directory, reference: &str) -> Result<String, Failure> {
    let logical =
        |entity: &&Entity| reference == format!("LogicalID({:?},{})", entity.kind, entity.fields["LogicalId"]);
    Ok(match reference {
        "NewEntity(User)" => directory.add(Kind::User, "New user").guid.clone(),
        "NewEntity(UserGroup)" => directory.add(Kind::UserGroup, "New user group").guid.clone(),
        _ if reference.starts_with("LogicalID(") => {
            directory.entities.values().find(logical).map_or_else(|| directory.get(reference), Ok)?.guid.clone()
        }
        _ => directory.get(reference)?.guid.clone(),
    })
}

fn read(directory: &Directory, entity: &Entity, name: &str) -> Result<Option<Value>, Failure> {
    let guids = |keep: &dyn Fn(&Entity) -> bool| -> Value {
        directory.entities.values().filter(|other| keep(other)).map(|other| other.guid.clone()).collect()
    };
    let state = |guid: String| {
        let state = entity.privileges.get(&guid).map_or("Undefined", String::as_str);
        json!({ "PrivilegeGuid": guid, "State": state })
    };
    Ok(Some(match (name, entity.kind) {
        ("NeedChangePassword", Kind::User) if entity.privileges.is_empty() => false.into(),
        _ if entity.fields.contains_key(name) => entity.fields[name].clone(),
        ("ExternalUniqueId", Kind::User) => return Ok(None),
        ("ActiveDirectoryDomainName", Kind::User) => entity.text("Domain").into(),
        ("IsAdministrator", Kind::User) => {
            directory.lineage(entity).iter().any(|above| above.is("IsSystemAdministratorsUserGroup")).into()
        }
        ("Children", Kind::UserGroup) => guids(&|other| other.groups.contains(&entity.guid)),
        ("UserAccesses", Kind::Partition) => {
            guids(&|other| directory.lineage(other).iter().any(|above| above.access.contains(&entity.guid)))
        }
        ("UserGroups", Kind::User | Kind::UserGroup) => json!(entity.groups),
        ("Privileges", Kind::User | Kind::UserGroup) => (1..=PRIVILEGES).map(privilege).map(state).collect(),
        ("PtzPriorities", Kind::User | Kind::UserGroup) => {
            entity.ptz_priorities.iter().map(|(camera, n)| json!({ "CameraGuid": camera, "Priority": n })).collect()
        }
        _ => return Err(Failure("CannotGetProperty", format!("{:?} has no property {name}", entity.kind))),
    }))
}

fn write(directory: &mut Directory, guid: &str, name: &str, text: &str) -> Result<(), Failure> {
    if name == "Password" {
        return methods::set_password(directory.get_mut(guid)?, text);
    }
    let entity = directory.get(guid)?;
    let number =
        |range: std::ops::RangeInclusive<i64>| text.parse().ok().filter(|n| range.contains(n)).map(Value::from);
    let word = |words: &[&str]| words.contains(&text).then(|| text.into());
    let is_free = |number: &Value| {
        let holds = |other: &Entity| other.kind == entity.kind && other.fields["LogicalId"] == *number;
        !directory.entities.values().any(|other| other.guid != guid && holds(other))
    };
    let value = match name {
        _ if !entity.fields.contains_key(name) && name != "ExternalUniqueId" => {
            return Err(Failure("InvalidOperation", format!("{:?} has no property {name}", entity.kind)));
        }
        // Whether the real server refuses a second user with the same login is not known, so this one allows it.
        "Name" => ((1..=100).contains(&text.chars().count())
            && (entity.kind != Kind::User || !text.contains(['\\', '+', '@'])))
        .then(|| text.into()),
        "FirstName" | "LastName" | "Description" => {
            Some(text.chars().take(directory.cuts_text_at.unwrap_or(usize::MAX)).collect::<String>().into())
        }
        "EmailAddress" => Some(text.into()),
        "ExternalUniqueId" if entity.kind == Kind::UserGroup => Some(text.into()),
        "UserStatus" => word(&["Activated", "Deactivated"]),
        "ExpirationMode" => word(&["DontExpire", "Expiring", "WhenNotUsed"]),
        "DefaultMeasurementSystem" => word(&["Metric", "Imperial"]),
        "ExpirationDate" => (entity.text("ExpirationMode") == "Expiring" && has_shape(text, "0000-00-00T00:00:00Z"))
            .then(|| text.replace('Z', "+00:00").into()),
        "ExpirationDuration" => number(1..=99_999).filter(|_| entity.text("ExpirationMode") == "WhenNotUsed"),
        "PasswordExpiration" => number(0..=999),
        "LogicalId" => number(1..=i32::MAX.into()).filter(is_free),
        "SecurityLevel" => number(1..=254).filter(|_| !entity.is("IsSecurityLevelInherited")),
        "ArchiveViewingLimitation" => {
            let (days, time) = text.split_once('.').unwrap_or(("0", text));
            let fits = days.parse::<u32>().is_ok() && has_shape(time, "00:00:00");
            (fits && !entity.is("IsArchiveViewingLimitationInherited"))
                .then(|| if days == "0" { time } else { text }.into())
        }
        "NeedChangePassword"
        | "IsSecurityLevelInherited"
        | "IsArchiveViewingLimitationInherited"
        | "IsUserWatermarkingConfigurationInherited" => text.parse::<bool>().ok().map(Value::from),
        _ => return Err(Failure("ReadonlyField", format!("{name} is read-only"))),
    };
    let value = value.ok_or_else(|| Failure("InvalidValue", format!("'{text}' is not valid for {name}")))?;
    directory.activated_without_password +=
        u64::from(name == "UserStatus" && text == "Activated" && entity.password.is_none());
    directory.get_mut(guid)?.set(name, value);
    Ok(())
}

/// Whether the text is like `shape`, in which `0` stands for any digit.
fn has_shape(text: &str, shape: &str) -> bool {
    text.len() == shape.len()
        && text.bytes().zip(shape.bytes()).all(|(c, s)| c == s || (s == b'0' && c.is_ascii_digit()))
}
