//! A server's reply, and what its status means.

use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use reqwest::StatusCode;
use reqwest::header::{HeaderMap, RETRY_AFTER};
use rosterflow_core::{Error, Result};

use crate::Redactor;

/// A server cannot make a run sleep longer than this at a time.
const LONGEST_WAIT: Duration = Duration::from_secs(15 * 60);

/// A whole reply. It has no `Debug`, since it may hold secrets.
pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Bytes,
    pub(crate) server: String,
}

impl Reply {
    /// Passes a successful reply on. Any other becomes its [`error`](Self::error).
    pub fn check(self, redactor: &Redactor) -> Result<Self> {
        if self.status.is_success() { Ok(self) } else { Err(self.error(redactor)) }
    }

    /// Whether the status says that the same request may succeed later.
    pub fn may_pass(&self) -> bool {
        matches!(self.status.as_u16(), 408 | 425 | 429 | 500 | 502..=504 | 507..=599)
    }

    /// This reply as a failure, with the start of what the server said.
    pub fn error(&self, redactor: &Redactor) -> Error {
        let said = redactor.clean(&String::from_utf8_lossy(&self.body));
        let said = if said.is_empty() { said } else { format!(": {said}") };
        let remedy = match self.status.as_u16() {
            300..=399 => "; redirects are not followed, so set the endpoint to the final address",
            401 | 403 => "; check the credentials and their rights",
            404 | 405 => "; check the endpoint",
            _ => "",
        };
        let message = format!("{} answered HTTP {}{said}{remedy}", self.server, self.status);
        match self.retry_after() {
            _ if !self.may_pass() => Error::stop(message),
            Some(wait) => Error::retry(message).with_retry_after(wait),
            None => Error::retry(message),
        }
    }

    /// How long the server asks to be left alone.
    pub fn retry_after(&self) -> Option<Duration> {
        parse_retry_after(self.headers.get(RETRY_AFTER)?.to_str().ok()?, Timestamp::now())
    }
}

fn parse_retry_after(value: &str, now: Timestamp) -> Option<Duration> {
    let seconds = match value.trim().parse() {
        Ok(seconds) => seconds,
        Err(_) => (DateTimeParser::new().parse_timestamp(value).ok()?.as_second() - now.as_second()).max(0) as u64,
    };
    Some(Duration::from_secs(seconds).min(LONGEST_WAIT))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_and_is_capped() {
        let now = "2031-06-30T12:00:00Z".parse().unwrap();
        let seconds = |value| parse_retry_after(value, now).map(|wait| wait.as_secs());
        assert_eq!(seconds("7"), Some(7));
        assert_eq!(seconds("Mon, 30 Jun 2031 12:01:00 GMT"), Some(60));
        assert_eq!(seconds("Mon, 30 Jun 2031 11:00:00 GMT"), Some(0));
        assert_eq!((seconds("99999999"), seconds("soon")), (Some(900), None));
    }
}
