//! The fields of a user or group, and the elements that carry them.

use rosterflow_core::FieldType::{Boolean, Entries, Integer, List, Text};
use rosterflow_core::{Field, Role};

pub const FIELDS: &[Field] = &[
    Field::new("profile", Text, "The sign-on name, or a group's name. It is upper-cased and cannot change.")
        .required()
        .unique(),
    Field::new("sequence", Integer, "The position in lists."),
    Field::new("caption", Text, "The display name. A new entry gets its profile if there is none."),
    Field::new("hint", Text, "The tooltip."),
    Field::new("icon_name", Text, "The name of an icon component, such as VF_IC496."),
    Field::new("user_object_type", Text, "The entry's own User Object Name / Type: A-Z, digits and `_`.").unique(),
    Field::new("password", Text, "The first password. It stands in the file as clear text.")
        .with_role(Role::Qualifier)
        .secret(),
    Field::new("email", Text, "The e-mail address."),
    Field::new("temp_directory", Text, "The Windows folder for temporary files."),
    Field::new("disabled", Boolean, "True bars signing on.").with_role(Role::Disabled),
    Field::new("admin", Boolean, "True lets the user maintain users and servers.").with_role(Role::Grants),
    Field::new("is_group", Boolean, "True makes the row a group, which is written before its members."),
    Field::new("sign_off_timeout", Integer, "Idle time before being signed off, in the Framework's unit.")
        .with_role(Role::Qualifier),
    Field::new("sign_on_timeout", Integer, "Idle time before having to sign on again, in the Framework's unit.")
        .with_role(Role::Qualifier),
    Field::new("groups", List(&Text), "The profiles of the user's groups.").with_role(Role::Grants),
    Field::new("authorities", Entries(AUTHORITY), "What the entry is allowed or denied.").with_role(Role::Qualifier),
];

const AUTHORITY: &[Field] = &[
    Field::new("type", Text, "FRAMEWORK, APPLICATION, BUSINESS_OBJECT, APPLICATION_VIEW, SERVER or COMMAND_REFERENCE.")
        .with_role(Role::Main),
    Field::new("object", Text, "The object's User Object Name / Type. Not for a command.").with_role(Role::Qualifier),
    Field::new("command", Text, "For COMMAND_REFERENCE: the command's name.").with_role(Role::Qualifier),
    Field::new("owner", Text, "For COMMAND_REFERENCE: the object that has the command.").with_role(Role::Qualifier),
    Field::new("owner_type", Text, "For COMMAND_REFERENCE: FRAMEWORK, APPLICATION or BUSINESS_OBJECT."),
    Field::new("value", Text, "ALLOW for FRAMEWORK and DISALLOW for the rest, which is also the default."),
];

/// How a property's value is written.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Plain,
    Number,
    Translated,
    Flag,
}

/// Field, element and form of each property, in the vendor's order.
pub const PROPERTIES: &[(&str, &str, Form)] = &[
    ("sequence", "USEQUENCE", Form::Number),
    ("caption", "UCAPTION", Form::Translated),
    ("hint", "UHINT", Form::Translated),
    ("icon_name", "UICONNAME", Form::Plain),
    ("user_object_type", "UUSEROBJECTTYPE", Form::Plain),
    ("password", "UPASSWORD", Form::Plain),
    ("email", "UEMAILADDRESS", Form::Plain),
    ("temp_directory", "UTEMPDIRECTORY", Form::Plain),
    ("disabled", "UDISABLED", Form::Flag),
    ("admin", "UADMIN", Form::Flag),
    ("is_group", "UGROUPUSER", Form::Flag),
    ("sign_off_timeout", "USIGNOFFTIMEOUT", Form::Number),
    ("sign_on_timeout", "USIGNONTIMEOUT", Form::Number),
];

/// Part and attribute of an authority, in the vendor's order.
pub const AUTHORITY_ATTRIBUTES: &[(&str, &str)] = &[
    ("type", "TYPE"),
    ("object", "OBJECT"),
    ("command", "COMMAND"),
    ("owner", "OWNER"),
    ("owner_type", "OWNTYP"),
    ("value", "VALUE"),
];
