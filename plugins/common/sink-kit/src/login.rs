//! What the engine needs to keep a stream from trying a refused login again.

use rosterflow_core::Error;
use rosterflow_core::config::Secret;

/// Whichever of a user name and secrets are set, as one text. `None` if none is.
pub fn credentials(username: Option<&str>, secrets: &[Option<&Secret>]) -> Option<Secret> {
    let parts: Vec<&str> = username.into_iter().chain(secrets.iter().flatten().map(|secret| secret.expose())).collect();
    (!parts.is_empty()).then(|| Secret::new(parts.join("\0")))
}

/// The error of an HTTP reply with this status, as a refused login if it is one.
pub fn classify(status: u16, error: Error) -> Error {
    if status == 401 { Error::refused_login(error.message()) } else { error }
}
