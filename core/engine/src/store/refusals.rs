//! The last login that each target refused.

use rosterflow_core::Result;

use super::{Session, schema};

pub(crate) fn save(session: &mut Session, address: &str, digest: &str, at: i64) -> Result<()> {
    schema::set(session, &format!("refused:{address}"), format!("{digest} {at}"))
}

/// The salted hash of the credentials, and the time.
pub(crate) fn last(session: &mut Session, address: &str) -> Result<Option<(String, i64)>> {
    let saved = schema::get(session, &format!("refused:{address}"))?.unwrap_or_default();
    Ok(saved.split_once(' ').and_then(|(digest, at)| Some((digest.to_owned(), at.parse().ok()?))))
}
