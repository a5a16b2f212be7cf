//! When a mapped password is sent.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// When a mapped password is sent.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SetPassword {
    /// Only for a new account, so that a password which its owner has chosen since is kept.
    #[default]
    OnCreate,
    /// Also whenever the feed's value differs from the one last sent.
    OnChange,
}
