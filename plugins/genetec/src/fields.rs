//! The fields of a user or user group.

use rosterflow_core::FieldType::{Boolean, End, Entries, Integer, List, Named, Text};
use rosterflow_core::{Field, Role};

pub const FIELDS: &[Field] = &[
    Field::new("name", Text, "A user's login, without `\\`, `+` or `@`; or a group's name.")
        .with_role(Role::Qualifier)
        .required()
        .unique(),
    Field::new("is_group", Boolean, "True makes the row a user group."),
    Field::new("first_name", Text, "The first name."),
    Field::new("last_name", Text, "The last name."),
    Field::new("description", Text, "Free text."),
    Field::new("email", Text, "The e-mail address."),
    Field::new("disabled", Boolean, "True deactivates the user.").with_role(Role::Disabled),
    Field::new("password", Text, "At most 32 characters. It travels in the URL, so it needs HTTPS.")
        .with_role(Role::Qualifier)
        .secret(),
    Field::new("must_change_password", Boolean, "Forces a change at the next logon. It is sent with the password.")
        .with_role(Role::Qualifier),
    Field::new("password_expiry_days", Integer, "How long a password lasts, up to 999. 0 or null is for ever.")
        .with_role(Role::Qualifier),
    Field::new("expiry_date", End, "When the user, or membership of the group, expires.").with_role(Role::Expiry),
    Field::new("expiry_idle_days", Integer, "Expires after this many days without use, in place of a date.")
        .with_role(Role::Qualifier),
    Field::new("security_level", Integer, "From 1, the most cleared, to 254. Null inherits it.")
        .with_role(Role::Qualifier),
    Field::new("security_level_inherited", Boolean, "True inherits the level, whatever `security_level` says.")
        .with_role(Role::Qualifier),
    Field::new(
        "archive_limit",
        Text,
        "How far back recordings show, as days or `d.hh:mm:ss`. 0 is no limit; null inherits.",
    )
    .with_role(Role::Qualifier),
    Field::new("archive_limit_inherited", Boolean, "True inherits the limit, whatever `archive_limit` says.")
        .with_role(Role::Qualifier),
    Field::new("measurement_system", Text, "Metric or Imperial. Null leaves it."),
    Field::new("logical_id", Integer, "A number that is unique among users, or among groups. Null leaves it."),
    Field::new("domain", Text, "The user's domain. It can be set only once.").with_role(Role::Qualifier),
    Field::new("external_id", Text, "The ID in another system. A user's can be set only once."),
    Field::new("groups", List(&Text), "The names of the groups that it is directly in.").with_role(Role::Grants),
    Field::new("privileges", Entries(PRIVILEGE), "Its own privileges. Those that are not listed are inherited.")
        .with_role(Role::Qualifier),
    Field::new("partitions", List(&Text), "The partitions that it is in, by name or GUID.").with_role(Role::Qualifier),
    Field::new("partition_access", List(&Text), "The partitions that it may see.").with_role(Role::Grants),
    Field::new("ptz_priorities", Entries(PTZ_PRIORITY), "Its priority in steering each camera.")
        .with_role(Role::Qualifier),
    Field::new("watermarking", Boolean, "Whether its video is watermarked. Null inherits it.")
        .with_role(Role::Qualifier),
    Field::new("custom_fields", Named, "Values by the names of custom fields."),
];

const PRIVILEGE: &[Field] = &[
    Field::new("privilege", Text, "The privilege's GUID.").with_role(Role::Main),
    Field::new("state", Text, "Granted, the default, or Denied."),
    Field::new("include_children", Boolean, "True sets the privileges below it too."),
];

const PTZ_PRIORITY: &[Field] = &[
    Field::new("camera", Text, "The camera's GUID.").with_role(Role::Main),
    Field::new("priority", Integer, "From 1 to 255. The larger number wins.").required(),
];

/// The fields that are one property each, read and written as they are.
pub const PLAIN: &[(&str, &str)] = &[
    ("name", "Name"),
    ("first_name", "FirstName"),
    ("last_name", "LastName"),
    ("description", "Description"),
    ("email", "EmailAddress"),
    ("password_expiry_days", "PasswordExpiration"),
    ("measurement_system", "DefaultMeasurementSystem"),
    ("logical_id", "LogicalId"),
];

/// A field whose null means "inherit", with its flag and its property.
pub const INHERITED: &[(&str, &str, &str)] = &[
    ("security_level", "IsSecurityLevelInherited", "SecurityLevel"),
    ("archive_limit", "IsArchiveViewingLimitationInherited", "ArchiveViewingLimitation"),
    ("watermarking", "IsUserWatermarkingConfigurationInherited", "IsUserWatermarkingConfigurationEnabled"),
];

/// A user's fields that can be set only once, with their methods.
pub const WRITE_ONCE: &[(&str, &str)] = &[("domain", "SetDomain"), ("external_id", "SetExternalUniqueId")];

/// The fields that a group does not have.
pub const USERS_ONLY: &[&str] = &[
    "first_name",
    "last_name",
    "password",
    "must_change_password",
    "password_expiry_days",
    "measurement_system",
    "domain",
];
