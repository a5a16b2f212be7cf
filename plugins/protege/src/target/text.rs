//! The fields that the single-user text call can change. It is the only way to edit a user and keep an unreadable PIN.

use jiff::civil::DateTime;
use rosterflow_core::Value;

use crate::fields::Slot;
use crate::table::element::NOT_SET_IN_TEXT;
use crate::table::tags;

/// The parameters of a text write.
pub(super) type Parameters = Vec<(&'static str, String)>;

/// Lists are left out: what a partial list does to the entries that it does not name is not known.
const NAMES: [(u32, &str); 25] = [
    (tags::FIRST_NAME, "FirstName"),
    (tags::LAST_NAME, "LastName"),
    (tags::COMPANY_NAME, "CompanyName"),
    (tags::LANGUAGE, "DefaultLanguage"),
    (tags::REPORTING_ID, "ReportingId"),
    (tags::PHONE_EXTENSION, "PhoneExtension"),
    (tags::USER_AREA, "UserArea"),
    (tags::USER_AREA_GROUP, "UserAreaGroup"),
    (tags::DISABLED, "DisableUser"),
    (tags::SHOW_GREETING, "Showagreetingmessagetouser"),
    (tags::GO_TO_MENU, "GoDirectlyToTheMenuOnLogin"),
    (tags::ACKNOWLEDGE_ALARMS, "UserCanAcknowledgeAlarmMemory"),
    (tags::SHOW_ALARMS, "ShowAlarmMemoryOnLogin"),
    (tags::DISARM_PRIMARY_AREA, "TurnOffthePrimaryAreaIfUserHasAccessOnLogin"),
    (tags::DISARM_USER_AREA, "TurnOfftheUserAreaonLoginifUserhasaccess"),
    (tags::ACKNOWLEDGE_TROUBLES, "AcknowledgeSystemTroubles"),
    (tags::SUPER_RIGHTS, "Userhassuperrightsandcanoverrideantipassback"),
    (tags::EXTENDED_DOOR_TIME, "UserOperatesADAFunction"),
    (tags::LOITER_EXPIRY, "UserLoiterExpiryCountEnabled"),
    (tags::REMOTE_LOGIN, "UserCanLogInRemotely"),
    (tags::DURESS_USER, "UserisaDuressUser"),
    (tags::REARM_IN_STAY_MODE, "RearmAreaInStayMode"),
    (tags::DUAL_CUSTODY_MASTER, "DualCustodyMaster"),
    (tags::DUAL_CUSTODY_PROVIDER, "DualCustodyProvider"),
    (tags::PIN_PLUS_ONE, "TreatUserPinXXX1AsDuress"),
];

/// The parameters that set one field, or `None` if the text call cannot.
pub(super) fn parameters(slot: Slot, value: &Value) -> Option<Parameters> {
    let named = |tag, null: &str| {
        let name = NAMES.iter().find(|entry| entry.0 == tag)?.1;
        Some(vec![(name, if value.is_blank() { null.to_owned() } else { value.to_string() })])
    };
    let dated = |flag, name| {
        let date = value.as_time().map(|time| (name, date(time)));
        Some([(flag, date.is_some().to_string())].into_iter().chain(date).collect())
    };
    match slot {
        Slot::DisplayName => Some(vec![("Name", value.as_text().unwrap_or_default().to_owned())]),
        Slot::Name(tag) | Slot::Text(tag) => named(tag, ""),
        Slot::Flag(tag) => named(tag, "false"),
        Slot::Number(tag) => named(tag, "0"),
        Slot::Reference(tag, _) => named(tag, &NOT_SET_IN_TEXT.to_string()),
        Slot::Start => dated("StartDateValid", "StartDate"),
        Slot::Expiry => dated("ExpiryDateValid", "ExpiryDate"),
        _ => None,
    }
}

fn date(time: DateTime) -> String {
    format!("{}-{}-{}T{}:{}:{}", time.day(), time.month(), time.year(), time.hour(), time.minute(), time.second())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_go_day_first_with_their_flag_and_lists_are_not_covered() {
        let expiry = Value::Time(jiff::civil::datetime(2031, 4, 5, 23, 59, 0, 0));
        let expected = [("ExpiryDateValid", "true".to_owned()), ("ExpiryDate", "5-4-2031T23:59:0".to_owned())];
        assert_eq!(parameters(Slot::Expiry, &expiry).unwrap(), expected);
        assert_eq!(parameters(Slot::Start, &Value::Null).unwrap(), [("StartDateValid", "false".to_owned())]);
        assert_eq!(parameters(Slot::List(&crate::fields::CARD_LIST), &Value::Null), None);
    }
}
