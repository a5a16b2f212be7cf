//! The fields of a user.

use rosterflow_core::FieldType::{Boolean, Entries, Integer, List, Text};
use rosterflow_core::{Field, Role};

pub const FIELDS: &[Field] = &[
    Field::new("user_id", Text, "The staff number that the Suite knows the user by. The default is the key.").unique(),
    Field::new("name", Text, "The display name.").required(),
    Field::new("login", Text, "The sign-in name, without quotation marks.")
        .with_role(Role::Qualifier)
        .required()
        .unique(),
    Field::new("password", Text, "Sent for a new user, and with an edit if `password_on_edit` says so.")
        .with_role(Role::Qualifier)
        .secret(),
    Field::new("countersign", Text, "The countersign. It is sent whenever the password is.")
        .with_role(Role::Qualifier)
        .secret(),
    Field::new("email", Text, "The e-mail address.").required(),
    Field::new("language", Text, "A language code of the Suite. Null leaves it."),
    Field::new("disabled", Boolean, "True makes the user inactive.").with_role(Role::Disabled),
    Field::new("blocked", Boolean, "True blocks the user. False may lift a lock-out.").with_role(Role::Blocked),
    Field::new("max_connections", Integer, "The most connections at one time. Null leaves it.")
        .with_role(Role::Qualifier),
    Field::new("phone", Text, "The telephone number."),
    Field::new("manager", Text, "The user ID of the person's leader, who is sent first."),
    Field::new("photo", Text, "An image in Base64. Null leaves it.").secret(),
    Field::new("domain_user_id", Text, "The key of the person's directory account. It needs `domain_id`.")
        .with_role(Role::Qualifier),
    Field::new("domain_id", Text, "The ID under which the Suite knows that directory. It needs `domain_user_id`.")
        .with_role(Role::Qualifier),
    Field::new("access_groups", List(&Text), "Access group IDs.").with_role(Role::Grants),
    Field::new("departments", Entries(DEPARTMENT), "Pairs of a department and a position.").with_role(Role::Qualifier),
    Field::new("teams", List(&Text), "Team IDs.").with_role(Role::Qualifier),
];

const DEPARTMENT: &[Field] = &[
    Field::new("department", Text, "The department's ID.").with_role(Role::Main),
    Field::new("department_name", Text, "With both names, a missing pair is created and an existing one is renamed."),
    Field::new("position", Text, "The position's ID.").with_role(Role::Qualifier).required(),
    Field::new("position_name", Text, "The position's name."),
    Field::new("default", Boolean, "True for the default pair. With none, the first is."),
];

/// The fields that only `importUserV2` can change, in the vendor's order.
pub const EDITED: &[&str] = &[
    "name",
    "login",
    "language",
    "blocked",
    "max_connections",
    "phone",
    "email",
    "manager",
    "photo",
    "domain_user_id",
    "domain_id",
];

/// The fields for which there is no known way to send "nothing".
pub const NEVER_CLEARED: &[&str] = &["language", "max_connections", "photo", "domain_user_id", "domain_id"];
