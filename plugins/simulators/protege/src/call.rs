//! One call, once its wrapping is off, and the reply to it.

use percent_encoding::percent_decode_str;
use serde::Serialize;

const USERS: &str = "GXT_USERS_TBL";
const BULK: &str = "GXT_USERS_BLOB_TBL";

/// What a call asks for.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    InitSession,
    /// A password check.
    Login,
    Logout,
    Heartbeat,
    /// A bulk read.
    Read,
    /// A bulk write.
    Write,
    List,
    TextRead,
    TextWrite,
    Delete,
    DuplicateCheck,
    Licence,
    Health,
    Backup,
    Other,
}

impl Kind {
    /// Whether it changes the user database.
    pub fn writes(self) -> bool {
        matches!(self, Self::Write | Self::TextWrite | Self::Delete)
    }
}

/// A call in plain text.
#[derive(Clone, Debug)]
pub struct Call {
    pub kind: Kind,
    text: String,
}

impl Call {
    pub(crate) fn new(text: String) -> Self {
        let mut call = Self { kind: Kind::Other, text };
        call.kind = match (call.verb(), call.raw("Type").unwrap_or_default(), call.subtype()) {
            ("Command", "Session", "InitSession") => Kind::InitSession,
            ("Command", "Session", "CheckPassword" | "CheckPasswordServer") => Kind::Login,
            ("Command", "Session", "CloseSession") => Kind::Logout,
            ("Command", "Session", "Heartbeat") => Kind::Heartbeat,
            ("Command", "Submit", BULK) => Kind::Write,
            ("Command", "Submit", USERS) => Kind::TextWrite,
            ("Command", "Delete", USERS) => Kind::Delete,
            ("Request", "Detail", BULK) => Kind::Read,
            ("Request", "Detail", USERS) => Kind::TextRead,
            ("Request", "DuplicateCheck", USERS) => Kind::DuplicateCheck,
            ("Request", "List", _) => Kind::List,
            ("Request", "System", "LicenceLimits") => Kind::Licence,
            ("Request", "Health", "Values" | "List") => Kind::Health,
            ("Request", "Backup", _) => Kind::Backup,
            _ => Kind::Other,
        };
        call
    }

    /// The whole call.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn verb(&self) -> &str {
        self.text.split('&').next().unwrap_or_default()
    }

    /// The table or action that the call names.
    pub fn subtype(&self) -> &str {
        self.parts().take(2).find_map(|part| part.strip_prefix("SubType=")).unwrap_or_default()
    }

    /// A parameter, with its escapes undone.
    pub fn parameter(&self, name: &str) -> Option<String> {
        self.raw(name).map(unescape)
    }

    /// A numeric parameter.
    pub fn number(&self, name: &str) -> Option<u32> {
        self.raw(name)?.parse().ok()
    }

    /// The parameters after `Type` and `SubType`.
    pub(crate) fn parameters(&self) -> impl Iterator<Item = (&str, String)> {
        self.parts().skip(2).map(|part| part.split_once('=').unwrap_or((part, ""))).map(|(k, v)| (k, unescape(v)))
    }

    /// A bulk write's table, which has no parameter name.
    pub(crate) fn table_hex(&self) -> &str {
        self.parts().nth(2).unwrap_or_default()
    }

    pub(crate) fn raw(&self, name: &str) -> Option<&str> {
        self.parts().find_map(|part| part.strip_prefix(name)?.strip_prefix('='))
    }

    fn parts(&self) -> impl Iterator<Item = &str> {
        self.text.split('&').skip(1)
    }
}

fn unescape(value: &str) -> String {
    percent_decode_str(value).decode_utf8_lossy().replace('\u{11}', "&").replace('\u{12}', "=")
}

/// A reply's body, by how an AES session treats it.
pub(crate) enum Reply {
    /// Encrypted.
    Data(Vec<u8>),
    /// In clear, unless the simulator is set to encrypt errors.
    Error(String),
    /// Always in clear.
    Clear(Vec<u8>),
}

impl Reply {
    pub(crate) fn ok() -> Self {
        Self::Data(b"OK".to_vec())
    }

    pub(crate) fn error(text: impl Into<String>) -> Self {
        Self::Error(text.into())
    }

    pub(crate) fn clear(text: impl Into<String>) -> Self {
        Self::Clear(text.into().into_bytes())
    }

    pub(crate) fn no_response() -> Self {
        Self::error("<no response>")
    }
}
