//! Reading one user or user group.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use rosterflow_core::{Fields, Result, Value};
use rosterflow_sink_kit::fields::{set_of, text};
use serde_json::Value as Json;

use crate::Genetec;
use crate::client::{WebSdk, guid_in};
use crate::fields::{INHERITED, PLAIN, USERS_ONLY};
use crate::mark::{self, Place};
use crate::query::Item;
use crate::rules::{privilege_entry, ptz_entry, span};

const SHARED: [&str; 6] = [
    "ExternalUniqueId",
    "UserGroups",
    "ExpirationMode",
    "ExpirationDate",
    "ExpirationDuration",
    "ExpirationIsInherited",
];
const OF_USERS: [&str; 4] = ["UserStatus", "Domain", "IsAdministrator", "IsSystemAdministratorUser"];
const OF_GROUPS: [&str; 2] = ["Children", "IsSystemAdministratorsUserGroup"];

/// A user or user group as it was last read.
#[derive(Clone, Default)]
pub struct Account {
    pub guid: String,
    pub is_group: bool,
    /// A built-in, or the calling account.
    pub is_protected: bool,
    pub is_administrator: bool,
    /// The first ownership mark on it, of any pipeline, and where that is.
    pub mark: Option<(String, Place)>,
    /// What is in the place where this pipeline puts its mark.
    pub in_marks_place: String,
    pub parents: Vec<String>,
    pub children: Vec<String>,
    pub partitions: Vec<String>,
    /// The fields that need no other entity's name.
    pub fields: Fields,
}

/// Built-in entities have GUIDs that are almost all zeros.
pub fn is_built_in(guid: &str) -> bool {
    guid.starts_with("00000000-0000-0000-0000-")
}

impl Account {
    pub fn name(&self) -> &str {
        text(&self.fields, "name").unwrap_or_default()
    }

    /// The key of the person whom this pipeline keeps in it.
    pub fn key(&self, sink: &Genetec) -> Option<&str> {
        self.owner().filter(|(pipeline, _)| *pipeline == sink.pipeline).map(|(_, key)| key)
    }

    /// The pipeline and key in its mark.
    pub fn owner(&self) -> Option<(&str, &str)> {
        mark::parse(&self.mark.as_ref()?.0).filter(|_| !self.is_protected)
    }

    /// A user's external ID is write-once.
    pub fn can_rewrite(&self, place: &Place) -> bool {
        self.is_group || *place != Place::ExternalId
    }

    /// Reads an account, with its details if it is this pipeline's. `None` if it is gone.
    pub async fn read(sdk: &WebSdk, sink: &Genetec, guid: &str, is_group: bool) -> Result<Option<Self>> {
        let plain =
            PLAIN.iter().filter(|(field, _)| !(is_group && USERS_ONLY.contains(field))).map(|(_, property)| *property);
        let inherited =
            INHERITED.iter().filter(|(field, ..)| sink.reads(field)).flat_map(|&(_, flag, property)| [flag, property]);
        let own = if is_group { &OF_GROUPS[..] } else { &OF_USERS };
        let items: Vec<Item> =
            plain.chain(inherited).chain(SHARED).chain(own.iter().copied()).map(Item::fixed).collect();
        let Some(json) = sdk.read_properties(guid, &items).await? else { return Ok(None) };
        if !json["Name"].is_string() || !(is_group || json["UserStatus"].is_string()) {
            return Err(sdk.strange("a name or a status"));
        }
        let mut account = Self::of(&json, guid, is_group, sink);
        account.find_mark(sdk, sink).await?;
        if account.key(sink).is_some() {
            account.read_details(sdk, sink).await?;
        }
        Ok(Some(account))
    }

    fn of(json: &Json, guid: &str, is_group: bool, sink: &Genetec) -> Self {
        let plain = PLAIN.iter().chain(&[("domain", "Domain"), ("external_id", "ExternalUniqueId")]);
        let mut fields: Fields = plain.map(|&(field, property)| (field.into(), scalar(&json[property]))).collect();
        for &(field, flag, property) in INHERITED.iter().filter(|(field, ..)| sink.reads(field)) {
            let own = json[property].as_str().and_then(span).map_or_else(|| scalar(&json[property]), Value::Text);
            fields.insert(field.into(), if json[flag] == true { Value::Null } else { own });
        }
        let mode = json["ExpirationMode"].as_str().filter(|_| json["ExpirationIsInherited"] != true);
        let date = json["ExpirationDate"]
            .as_str()
            .filter(|_| mode == Some("Expiring"))
            .and_then(|date| time(date, &sink.zone));
        fields.extend([
            ("expiry_date".into(), date.map_or(Value::Null, Value::Time)),
            (
                "expiry_idle_days".into(),
                json["ExpirationDuration"].as_i64().filter(|_| mode == Some("WhenNotUsed")).into(),
            ),
            ("disabled".into(), (json["UserStatus"] == "Deactivated").into()),
            ("is_group".into(), is_group.into()),
        ]);
        let is_system = json["IsSystemAdministratorUser"] == true || json["IsSystemAdministratorsUserGroup"] == true;
        let is_caller = !is_group && text(&fields, "name").is_some_and(|login| sink.is_caller(login));
        Self {
            guid: guid.into(),
            is_group,
            is_protected: is_built_in(guid) || is_system || is_caller,
            is_administrator: json["IsAdministrator"] == true,
            parents: guids(&json["UserGroups"]),
            children: guids(&json["Children"]),
            fields,
            ..Self::default()
        }
    }

    /// Looks in the other usual places too, so that a change of mapping, which moves the default, disowns nobody.
    /// The external ID comes last: a mark there cannot be removed, so one elsewhere is the later.
    async fn find_mark(&mut self, sdk: &WebSdk, sink: &Genetec) -> Result<()> {
        let held = |place: &Place| text(&self.fields, &place.field()).unwrap_or_default().to_owned();
        self.in_marks_place = match &sink.place {
            Place::CustomField(name) => sdk.custom_field(&self.guid, name).await?.as_str().unwrap_or_default().into(),
            place => held(place),
        };
        let own = (sink.place != Place::ExternalId).then(|| (self.in_marks_place.clone(), sink.place.clone()));
        let others = [Place::Description, Place::ExternalId].map(|place| (held(&place), place));
        let mut places = own.into_iter().chain(others);
        self.mark = places.find(|(text, _)| mark::parse(text).is_some());
        Ok(())
    }

    /// Reads the mapped fields that are large or cost a request each.
    pub async fn read_details(&mut self, sdk: &WebSdk, sink: &Genetec) -> Result<()> {
        let details =
            [("privileges", "Privileges"), ("ptz_priorities", "PtzPriorities"), ("partitions", "GetPartitions()")];
        let items: Vec<Item> =
            details.iter().filter(|(field, _)| sink.reads(field)).map(|(_, item)| Item::fixed(item)).collect();
        if !items.is_empty() {
            let json = sdk.read(&self.guid, &items).await?.unwrap_or_default();
            let listed = |name: &str| json[name].as_array().into_iter().flatten();
            if sink.reads("privileges") {
                self.fields.insert("privileges".into(), set_of(listed("Privileges").filter_map(own_privilege)));
            }
            if sink.reads("ptz_priorities") {
                let priorities: Option<Vec<Value>> = listed("PtzPriorities").map(ptz_priority).collect();
                let priorities = priorities.ok_or_else(|| sdk.strange("the camera or number of a PTZ priority"))?;
                self.fields.insert("ptz_priorities".into(), set_of(priorities));
            }
            self.partitions = guids(&json["GetPartitions"]);
        }
        let mut custom = Fields::new();
        for name in sink.mapped.iter().filter_map(|name| name.strip_prefix("custom_fields.")) {
            let value = match sdk.custom_field(&self.guid, name).await? {
                value @ (Json::Null | Json::String(_)) => scalar(&value),
                other => other.to_string().into(),
            };
            custom.insert(name.to_owned().into(), value);
        }
        self.fields.extend((!custom.is_empty()).then(|| ("custom_fields".into(), Value::Entry(custom))));
        Ok(())
    }
}

fn scalar(json: &Json) -> Value {
    match json {
        Json::Bool(flag) => (*flag).into(),
        Json::Number(number) => number.as_i64().into(),
        other => other.as_str().into(),
    }
}

pub fn guids(list: &Json) -> Vec<String> {
    list.as_array().into_iter().flatten().filter_map(|item| guid_in(item.get("Guid").unwrap_or(item))).collect()
}

fn own_privilege(entry: &Json) -> Option<Value> {
    let state = entry["State"].as_str().filter(|state| *state != "Undefined")?;
    Some(privilege_entry(guid_in(&entry["PrivilegeGuid"])?, state, false))
}

/// The names of its two members are not documented, so they are told apart by type.
fn ptz_priority(entry: &Json) -> Option<Value> {
    let members = entry.as_object()?;
    Some(ptz_entry(members.values().find_map(guid_in)?, members.values().find_map(Json::as_i64)?))
}

/// A time with an offset, or in UTC without one, on the site's wall clock. The year 9999 means never.
fn time(text: &str, zone: &TimeZone) -> Option<DateTime> {
    if text.starts_with("9999") {
        return None;
    }
    let in_utc = || TimeZone::UTC.to_timestamp(text.parse().ok()?).ok();
    let instant = text.parse::<Timestamp>().ok().or_else(in_utc)?;
    Some(zone.to_datetime(Timestamp::from_second(instant.as_second()).ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_in_every_recorded_form() {
        let read = |text| time(text, &TimeZone::UTC).map(|time| time.to_string());
        assert_eq!(read("2031-06-30T12:00:00.5+12:00").as_deref(), Some("2031-06-30T00:00:00"));
        assert_eq!(read("0001-01-01T00:00:00").as_deref(), Some("0001-01-01T00:00:00"));
        assert_eq!(read("9999-12-31T23:59:59.997Z"), None);
    }
}
