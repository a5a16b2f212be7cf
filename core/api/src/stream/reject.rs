//! Why a row did not load.

use serde::Serialize;

use super::Origin;

/// What is wrong with a row that is still travelling.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Fault {
    /// The column or sink field at fault.
    pub field: Option<String>,
    pub reason: String,
}

impl Fault {
    pub fn new(field: impl Into<String>, reason: impl Into<String>) -> Self {
        Self { field: Some(field.into()).filter(|name| !name.is_empty()), reason: reason.into() }
    }
}

impl From<crate::Error> for Fault {
    fn from(error: crate::Error) -> Self {
        Self::new(error.field().unwrap_or_default(), error.message())
    }
}

/// One line of the rejects file.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
pub struct Reject {
    pub origin: Origin,
    pub key: Option<String>,
    /// `None` if the row was rejected before it reached any sink.
    pub sink: Option<String>,
    pub field: Option<String>,
    pub reason: String,
}
