//! How a sink declares its fields. Config checks, conversion, the guard and the docs all follow from it.

/// One field of a sink, or one part of a list entry.
#[derive(Clone, Copy, Debug)]
pub struct Field {
    pub name: &'static str,
    pub kind: FieldType,
    /// One sentence for `rosterflow plugins` and the docs.
    pub doc: &'static str,
    pub role: Role,
    /// It must be mapped, and a row where it is null is rejected.
    pub required: bool,
    /// Its values are never shown.
    pub secret: bool,
    /// No two people may share a value or, for a list, an entry. The engine checks this for plain outputs; a target
    /// checks it itself, since it must count stored strangers too.
    pub unique: bool,
}

/// The type of a field, with the Arrow type of its mapped column and the [`Value`](crate::Value) it becomes.
#[derive(Clone, Copy, Debug)]
pub enum FieldType {
    /// `Utf8`; `Value::Text`, or `Value::Secret` for a secret field.
    Text,
    /// `Int64`; `Value::Integer`.
    Integer,
    /// `Boolean`; `Value::Boolean`.
    Boolean,
    /// `Timestamp(Second, None)` on the site's wall clock; `Value::Time`. A date means 00:00 on that day.
    Start,
    /// Like `Start`, but a date means 23:59 on that day, and any time in the year 9999 becomes null.
    End,
    /// A record ID or a name. `Int64` if the expression gives numbers and `Utf8` otherwise, where it may still be digits.
    Reference,
    /// `List` of a plain type; `Value::List`. Null items are left out.
    List(&'static FieldType),
    /// `List` of a `Struct` of the mapped parts; `Value::List` of `Value::Entry`.
    Entries(&'static [Field]),
    /// Texts under names that the user chooses: a `Struct` of `Utf8`; `Value::Entry`.
    Named,
}

/// What a field means for a person's access, which is all that the guard and the leaver policy know of it.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Role {
    Plain,
    /// True turns the person, or the list entry, off. It is what `leavers: disable` sets. Null rejects the row.
    Disabled,
    /// True turns the person off too, but leavers do not use it. Null rejects the row.
    Blocked,
    /// No access before this time.
    Start,
    /// No access after this time.
    Expiry,
    /// Clearing it takes access away.
    Pin,
    /// A list whose items give access, or a flag that gives a privilege. Losing all of a list's earlier items is
    /// losing access.
    Grants,
    /// The main value of a list entry. It identifies the entry, which is left out when this is null.
    Main,
    /// On a part, it identifies the list entry together with its main value. On a person's own field, it qualifies
    /// their access, as a password or a clearance does: any change to it is a change of access.
    Qualifier,
}

impl Field {
    pub const fn new(name: &'static str, kind: FieldType, doc: &'static str) -> Self {
        Self { name, kind, doc, role: Role::Plain, required: false, secret: false, unique: false }
    }

    pub const fn with_role(mut self, role: Role) -> Self {
        self.role = role;
        self
    }

    pub const fn required(mut self) -> Self {
        self.required = true;
        self
    }

    pub const fn secret(mut self) -> Self {
        self.secret = true;
        self
    }

    pub const fn unique(mut self) -> Self {
        self.unique = true;
        self
    }

    pub const fn is_list(&self) -> bool {
        matches!(self.kind, FieldType::List(_) | FieldType::Entries(_))
    }

    /// The parts of this field's entries; empty for every other type.
    pub const fn parts(&self) -> &'static [Field] {
        match self.kind {
            FieldType::Entries(parts) => parts,
            _ => &[],
        }
    }
}

impl std::fmt::Display for FieldType {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Text => f.write_str("text"),
            Self::Integer => f.write_str("integer"),
            Self::Boolean => f.write_str("boolean"),
            Self::Start | Self::End => f.write_str("date or timestamp"),
            Self::Reference => f.write_str("ID or name"),
            Self::List(item) => write!(f, "list of {item}"),
            Self::Entries(_) => f.write_str("list of entries"),
            Self::Named => f.write_str("named texts"),
        }
    }
}
