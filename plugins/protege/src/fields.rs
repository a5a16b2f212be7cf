//! The fields of the Protege sinks and source, and where in a user each is kept.

use rosterflow_core::FieldType::{Boolean, End, Entries, Integer, Reference, Start, Text};
use rosterflow_core::{Field, Fields, Role, Value};

use crate::table::tags;

pub const RECORD_ID: &str = "record_id";
pub const FIRST_NAME: &str = "first_name";
pub const LAST_NAME: &str = "last_name";
pub const DISPLAY_NAME: &str = "display_name";
pub const PIN: &str = "pin";
pub const DISABLED: &str = "disabled";
pub const CARDS: &str = "cards";
pub const PIN_PLUS_ONE: &str = "pin_plus_one_is_duress";

/// A kind of record that users refer to by ID.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Catalog {
    AccessLevels,
    Schedules,
    Areas,
    AreaGroups,
    CredentialTypes,
}

/// Where and how a field is kept. The number is a tag.
#[derive(Clone, Copy, Debug)]
pub enum Slot {
    RecordId,
    /// A string of at most 32 UTF-16 units.
    Name(u32),
    /// `NAME` and `NAME2`, since it is not certain which of them the controller shows.
    DisplayName,
    Text(u32),
    /// A string that is never cut to fit.
    Code(u32),
    Pin,
    /// A number kept as a decimal string.
    Digits(u32),
    Flag(u32),
    Number(u32),
    Reference(u32, Catalog),
    /// The start date and its flag.
    Start,
    /// The expiry date, the expiry time and their flag.
    Expiry,
    /// The dates of an access level, which share one flag.
    LevelStart,
    LevelEnd,
    /// A date with no flag.
    Time(u32),
    List(&'static List),
}

/// A child table.
#[derive(Debug)]
pub struct List {
    pub table: u32,
    pub entry: u32,
    /// The most entries that a user may have.
    pub limit: usize,
    fields: &'static [Field],
    slots: &'static [Slot],
}

impl List {
    pub fn parts(&self) -> impl Iterator<Item = (&'static Field, Slot)> {
        self.fields.iter().zip(self.slots.iter().copied())
    }

    /// Whether an entry has its main value.
    pub fn is_filled(&self, entry: &Fields) -> bool {
        let mut main = self.fields.iter().filter(|part| part.role == Role::Main);
        main.all(|part| entry.get(part.name).is_some_and(|value| !value.is_blank()))
    }

    /// Whether a wanted entry is the held one, by those of the identifying parts that it names.
    pub fn is_same_entry(&self, held: &Fields, wanted: &Fields) -> bool {
        let mut identifying = self.fields.iter().filter(|part| matches!(part.role, Role::Main | Role::Qualifier));
        identifying.all(|part| {
            wanted.get(part.name).is_none_or(|value| held.get(part.name).unwrap_or(&Value::Null).satisfies(value))
        })
    }
}

/// Every field with its slot.
pub fn all() -> impl Iterator<Item = (&'static Field, Slot)> {
    FIELDS.iter().zip(SLOTS.iter().copied())
}

/// Where the field of this name is kept.
pub fn slot(name: &str) -> Option<Slot> {
    FIELDS.iter().position(|field| field.name == name).map(|place| SLOTS[place])
}

macro_rules! declare {
    ($visibility:vis $fields:ident, $slots:ident: $($slot:expr => $field:expr,)*) => {
        $visibility const $fields: &[Field] = &[$($field),*];
        const $slots: &[Slot] = &[$($slot),*];
    };
}

const fn flag(name: &'static str, doc: &'static str) -> Field {
    Field::new(name, Boolean, doc)
}

const fn privilege(name: &'static str, doc: &'static str) -> Field {
    flag(name, doc).with_role(Role::Grants)
}

const fn text(name: &'static str, doc: &'static str) -> Field {
    Field::new(name, Text, doc)
}

declare! { CARD_PARTS, CARD_SLOTS:
    Slot::Digits(tags::CARD_FACILITY) => Field::new("facility", Integer, "The facility (site) code; 0 if unmapped.").with_role(Role::Qualifier),
    Slot::Digits(tags::CARD_NUMBER) => Field::new("number", Integer, "The card number.").with_role(Role::Main).required(),
    Slot::Flag(tags::CARD_DISABLED) => flag(DISABLED, "Turns this card off. If unmapped, an operator's setting is kept.").with_role(Role::Disabled),
}

declare! { LEVEL_PARTS, LEVEL_SLOTS:
    Slot::Reference(tags::LEVEL, Catalog::AccessLevels) => Field::new("level", Reference, "The access level.").with_role(Role::Main).required(),
    Slot::LevelStart => Field::new("start", Start, "When the level comes into force.").with_role(Role::Start),
    Slot::LevelEnd => Field::new("end", End, "When the level ends.").with_role(Role::Expiry),
    Slot::Reference(tags::LEVEL_SCHEDULE, Catalog::Schedules) => Field::new("schedule", Reference, "When the level applies; null means always."),
}

declare! { AREA_GROUP_PARTS, AREA_GROUP_SLOTS:
    Slot::Reference(tags::AREA_GROUP, Catalog::AreaGroups) => Field::new("group", Reference, "The area group.").with_role(Role::Main).required(),
}

declare! { CREDENTIAL_PARTS, CREDENTIAL_SLOTS:
    Slot::Reference(tags::CREDENTIAL_TYPE, Catalog::CredentialTypes) => Field::new("type", Reference, "The credential type.").with_role(Role::Qualifier).required(),
    Slot::Code(tags::CREDENTIAL) => text("value", "The credential, such as a number plate.").with_role(Role::Main).required(),
    Slot::Flag(tags::CREDENTIAL_DISABLED) => flag(DISABLED, "Turns this credential off. If unmapped, an operator's setting is kept.").with_role(Role::Disabled),
}

pub const CARD_LIST: List =
    List { table: tags::CARD_TABLE, entry: tags::CARD_ENTRY, limit: 8, fields: CARD_PARTS, slots: CARD_SLOTS };
pub const LEVEL_LIST: List =
    List { table: tags::LEVEL_TABLE, entry: tags::LEVEL_ENTRY, limit: 128, fields: LEVEL_PARTS, slots: LEVEL_SLOTS };
pub const AREA_GROUP_LIST: List = List {
    table: tags::AREA_GROUP_TABLE,
    entry: tags::AREA_GROUP_ENTRY,
    limit: 128,
    fields: AREA_GROUP_PARTS,
    slots: AREA_GROUP_SLOTS,
};
pub const CREDENTIAL_LIST: List = List {
    table: tags::CREDENTIAL_TABLE,
    entry: tags::CREDENTIAL_ENTRY,
    limit: 128,
    fields: CREDENTIAL_PARTS,
    slots: CREDENTIAL_SLOTS,
};

declare! { pub FIELDS, SLOTS:
    Slot::RecordId => Field::new(RECORD_ID, Integer, "The user's record ID. If unmapped, one is allocated from `id_range`.").unique(),
    Slot::Name(tags::FIRST_NAME) => text(FIRST_NAME, "The first name, of at most 32 characters."),
    Slot::Name(tags::LAST_NAME) => text(LAST_NAME, "The last name, of at most 32 characters."),
    Slot::DisplayName => text(DISPLAY_NAME, "The name in lists and on keypads. By default the first and last name, cut to fit."),
    Slot::Pin => text(PIN, "The keypad PIN: 1 to 8 digits, where leading zeros count.").with_role(Role::Pin).secret().unique(),
    Slot::Flag(tags::DISABLED) => flag(DISABLED, "Turns the user off.").with_role(Role::Disabled),
    Slot::Start => Field::new("start_date", Start, "No access before this time. Null, or a date before 2000, means no limit.").with_role(Role::Start),
    Slot::Expiry => Field::new("expiry_date", End, "No access after this time. A date includes its day, to 23:59.").with_role(Role::Expiry),
    Slot::List(&CARD_LIST) => Field::new(CARDS, Entries(CARD_PARTS), "At most 8 cards.").with_role(Role::Grants).unique(),
    Slot::List(&LEVEL_LIST) => Field::new("access_levels", Entries(LEVEL_PARTS), "The access levels that the user holds.").with_role(Role::Grants),
    Slot::List(&AREA_GROUP_LIST) => Field::new("area_groups", Entries(AREA_GROUP_PARTS), "The user's area groups.").with_role(Role::Qualifier),
    Slot::List(&CREDENTIAL_LIST) => Field::new("credentials", Entries(CREDENTIAL_PARTS), "Number plates, bar codes and other credentials.").with_role(Role::Grants),
    Slot::Text(tags::COMPANY_NAME) => text("company_name", "The company name."),
    Slot::Text(tags::CUSTOM_FIELD_1) => text("custom_field_1", "Free text."),
    Slot::Text(tags::CUSTOM_FIELD_2) => text("custom_field_2", "Free text."),
    Slot::Text(tags::CUSTOM_FIELD_3) => text("custom_field_3", "Free text."),
    Slot::Text(tags::CUSTOM_FIELD_4) => text("custom_field_4", "Free text."),
    Slot::Text(tags::CUSTOM_FIELD_5) => text("custom_field_5", "Free text. It holds the ownership mark unless `mark_field` names another."),
    Slot::Text(tags::CUSTOM_NOTE_1) => text("custom_note_1", "A free note."),
    Slot::Text(tags::CUSTOM_NOTE_2) => text("custom_note_2", "A free note."),
    Slot::Number(tags::PHONE_EXTENSION) => Field::new("phone_extension", Integer, "The phone extension, as a number."),
    Slot::Text(tags::PHONE_EXTENSION_TEXT) => text("phone_extension_text", "The phone extension, as text."),
    Slot::Number(tags::LANGUAGE) => Field::new("default_language", Integer, "The code of the keypad language; 0 is English."),
    Slot::Number(tags::REPORTING_ID) => Field::new("reporting_id", Integer, "The user's number in reports to a monitoring station; 0 is automatic."),
    Slot::Reference(tags::USER_AREA, Catalog::Areas) => Field::new("user_area", Reference, "The user's own area.").with_role(Role::Qualifier),
    Slot::Reference(tags::USER_AREA_GROUP, Catalog::AreaGroups) => Field::new("user_area_group", Reference, "The user's own area group.").with_role(Role::Qualifier),
    Slot::Time(tags::PIN_CHANGED_AT) => Field::new("pin_changed_at", Start, "When the PIN was last changed."),
    Slot::Flag(tags::TRACE) => flag("trace_user", "Traces the user's events."),
    Slot::Flag(tags::SHOW_GREETING) => flag("show_greeting", "The keypad greets the user."),
    Slot::Flag(tags::GO_TO_MENU) => flag("go_to_menu_on_login", "The keypad opens its menu on login."),
    Slot::Flag(tags::ACKNOWLEDGE_ALARMS) => privilege("can_acknowledge_alarm_memory", "The user may acknowledge the alarm memory."),
    Slot::Flag(tags::SHOW_ALARMS) => flag("show_alarm_memory_on_login", "The keypad shows the alarm memory on login."),
    Slot::Flag(tags::DISARM_PRIMARY_AREA) => privilege("disarm_primary_area_on_login", "Logging in turns the primary area off, if the user has access."),
    Slot::Flag(tags::DISARM_USER_AREA) => privilege("disarm_user_area_on_login", "Logging in turns the user's area off, if the user has access."),
    Slot::Flag(tags::ACKNOWLEDGE_TROUBLES) => privilege("can_acknowledge_system_troubles", "The user may acknowledge system troubles."),
    Slot::Flag(tags::SUPER_RIGHTS) => privilege("super_rights", "The user has super rights and overrides antipassback."),
    Slot::Flag(tags::CHANGE_OWN_PIN) => privilege("can_change_own_pin", "The user may change their PIN at a keypad."),
    Slot::Flag(tags::EXTENDED_DOOR_TIME) => flag("extended_door_time", "Doors use their accessibility (ADA) function for this user.").with_role(Role::Qualifier),
    Slot::Flag(tags::LOITER_EXPIRY) => flag("loiter_expiry_count", "The loiter expiry count applies.").with_role(Role::Qualifier),
    Slot::Flag(tags::REMOTE_LOGIN) => privilege("can_log_in_remotely", "The user may log in remotely."),
    Slot::Flag(tags::DURESS_USER) => flag("duress_user", "The user is a duress user.").with_role(Role::Qualifier),
    Slot::Flag(tags::PIN_PLUS_ONE) => flag(PIN_PLUS_ONE, "The PIN with its last digit raised by one is a duress code.").with_role(Role::Qualifier),
    Slot::Flag(tags::REARM_IN_STAY_MODE) => flag("rearm_area_in_stay_mode", "The area rearms in stay mode."),
    Slot::Flag(tags::DUAL_CUSTODY_MASTER) => privilege("dual_custody_master", "The user is a dual custody master."),
    Slot::Flag(tags::DUAL_CUSTODY_PROVIDER) => privilege("dual_custody_provider", "The user is a dual custody provider."),
    Slot::Flag(tags::CONDO_ARM_ONLY) => flag("condo_can_only_arm", "Apartments: the user may arm but not disarm.").with_role(Role::Qualifier),
    Slot::Flag(tags::CONDO_VIEW_MENU) => privilege("condo_can_view_user_menu", "Apartments: the user may see the user menu."),
    Slot::Flag(tags::CONDO_DISARM_ON_BADGE) => privilege("condo_disarm_on_single_badge", "Apartments: one badge disarms."),
    Slot::Flag(tags::CONDO_ARM_ON_3_BADGES) => privilege("condo_arm_on_3_badges", "Apartments: three badges arm."),
    Slot::Flag(tags::CONDO_LATCH_TOGGLE) => privilege("condo_latch_door_toggle", "Apartments: three badges toggle the door's latch."),
    Slot::Flag(tags::CONDO_LATCH_2_HOURS) => privilege("condo_latch_door_2_hours", "Apartments: three badges latch the door for 2 hours."),
    Slot::Flag(tags::CONDO_LATCH_4_HOURS) => privilege("condo_latch_door_4_hours", "Apartments: three badges latch the door for 4 hours."),
    Slot::Flag(tags::CONDO_LATCH_8_HOURS) => privilege("condo_latch_door_8_hours", "Apartments: three badges latch the door for 8 hours."),
    Slot::Flag(tags::ELEVATOR_VIP) => privilege("elevator_vip", "Elevator interface (HLI): VIP."),
    Slot::Flag(tags::ELEVATOR_VERTIGO) => flag("elevator_vertigo", "Elevator interface (HLI): vertigo."),
    Slot::Flag(tags::ELEVATOR_VERTIGO_2) => flag("elevator_vertigo_2", "Elevator interface (HLI): vertigo 2."),
    Slot::Flag(tags::ELEVATOR_SPLIT_GROUP) => flag("elevator_split_group", "Elevator interface (HLI): split group."),
    Slot::Flag(tags::ELEVATOR_CART_SERVICE) => privilege("elevator_cart_service", "Elevator interface (HLI): cart service."),
    Slot::Flag(tags::ELEVATOR_CIM_OVERRIDE) => privilege("elevator_cim_override", "Elevator interface (HLI): CIM override."),
}
