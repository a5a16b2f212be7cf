//! Sorts the driver's errors into those that may pass and those that will not.

use std::error::Error as _;

use postgres::error::{DbError, Severity};
use rosterflow_core::Error;

/// Lost connections, rolled-back transactions (deadlocks too), exhausted resources, shutdowns and I/O errors.
const PASSING_CLASSES: [&str; 5] = ["08", "40", "53", "57", "58"];
/// A lock time-out, and a primary that has become a standby.
const PASSING_CODES: [&str; 2] = ["55P03", "25006"];
/// The server quotes the offending value in messages of this class.
const DATA_EXCEPTION: &str = "22";

pub(crate) fn connecting(error: &postgres::Error) -> Error {
    match error.as_db_error() {
        Some(refusal) if may_pass(refusal) => Error::retry(describe(refusal)),
        Some(refusal) => Error::stop(format!("{}; check the URL and the server's pg_hba.conf", describe(refusal))),
        None if is_tls_refusal(error) => {
            Error::stop(format!("{}; check `sslmode` and `sslrootcert` in the URL", with_cause(error)))
        }
        None if error.to_string() == "invalid configuration" => Error::stop(with_cause(error)),
        None => Error::retry(with_cause(error)),
    }
}

pub(crate) fn querying(error: &postgres::Error) -> Error {
    match error.as_db_error() {
        Some(refusal) if may_pass(refusal) || ends_session(refusal) => Error::retry(describe(refusal)),
        Some(refusal) => Error::stop(describe(refusal)),
        None if error.is_closed() || error.source().is_some_and(|cause| cause.is::<std::io::Error>()) => {
            Error::retry(with_cause(error))
        }
        None => Error::stop(with_cause(error)),
    }
}

/// Whether the server answered, and turned down this way of connecting.
pub(crate) fn is_refusal(error: &postgres::Error) -> bool {
    error.code().is_some_and(|code| code.code() == "28000") || is_tls_refusal(error)
}

/// A handshake that was merely cut off is not a refusal.
fn is_tls_refusal(error: &postgres::Error) -> bool {
    let text = with_cause(error);
    ["certificate", "does not support TLS", "alert"].iter().any(|sign| text.contains(sign))
}

fn may_pass(error: &DbError) -> bool {
    let code = error.code().code();
    PASSING_CLASSES.iter().any(|class| code.starts_with(class)) || PASSING_CODES.contains(&code)
}

fn ends_session(error: &DbError) -> bool {
    matches!(error.parsed_severity(), Some(Severity::Fatal | Severity::Panic))
}

/// Leaves out the server's detail, which quotes rows.
fn describe(error: &DbError) -> String {
    let code = error.code().code();
    let message = if code.starts_with(DATA_EXCEPTION) { "a value was refused" } else { error.message() };
    format!("{message} (SQLSTATE {code})")
}

fn with_cause(error: &postgres::Error) -> String {
    error.source().map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"))
}
