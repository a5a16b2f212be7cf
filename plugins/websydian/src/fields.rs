//! The fields of a user.

use rosterflow_core::FieldType::{Boolean, List, Named, Text};
use rosterflow_core::{Field, Role};

pub const FIELDS: &[Field] = &[
    Field::new("login", Text, "The login name, unique in the site.").with_role(Role::Qualifier).required().unique(),
    Field::new("full_name", Text, "The display name.").required(),
    Field::new("email", Text, "The e-mail address.").required(),
    Field::new("password", Text, "The password, which a new user must have.").with_role(Role::Qualifier).secret(),
    Field::new("disabled", Boolean, "True makes the user inactive. False does not lift a lock-out.")
        .with_role(Role::Disabled),
    Field::new("unlock", Boolean, "True lifts a lock-out after too many failed logins, and resets their count.")
        .with_role(Role::Qualifier),
    Field::new("folder_list", Text, "The name of the user's own folder list. With null it comes from their roles.")
        .with_role(Role::Qualifier),
    Field::new("roles", List(&Text), "The names of the user's roles.").with_role(Role::Grants),
    Field::new("custom_fields", Named, "Values by the names of custom fields."),
];

/// The text fields of the user record, with the vendor's names.
pub const RECORD: &[(&str, &str)] = &[("login", "LoginName"), ("full_name", "FullName"), ("email", "EmailAddress")];
