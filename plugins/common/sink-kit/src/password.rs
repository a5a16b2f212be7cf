//! Passwords of the accounts that a sink creates.

use rosterflow_core::{Error, Result};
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

/// A password that nobody knows. It has every class of character, to pass any complexity policy.
pub fn random() -> Result<String> {
    const LETTERS: &[u8; 32] = b"abcdefghjkmnpqrsABCDEFGH23456789";
    let mut random = [0_u8; 16];
    getrandom::fill(&mut random).map_err(|error| Error::stop(format!("cannot make a random password: {error}")))?;
    Ok(random.iter().map(|byte| char::from(LETTERS[usize::from(byte % 32)])).chain("aZ7!".chars()).collect())
}
