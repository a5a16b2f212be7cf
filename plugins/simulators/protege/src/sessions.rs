//! Logins, the lock-out, and the sessions that calls arrive in.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::call::{Call, Kind};
use crate::crypto::{self, Key};
use crate::options::{Firmware, Options};

/// Opening one more than this throws the oldest out.
const MAX_SESSIONS: usize = 80;
const ID_LENGTH: usize = 32;

pub(crate) const INVALID_SESSION: &str = "<invalid session>";
const NOT_ENCRYPTED: &str = "<invalid session> < Packet not Init and not encrypted. >";

struct Session {
    id: String,
    challenge: u32,
    logged_in: bool,
    /// Only over HTTP, and only after the login.
    key: Option<Key>,
    last_sequence: Option<u32>,
    last_used: Instant,
}

/// A call and the session that it came in.
pub(crate) struct Admitted {
    pub(crate) call: Call,
    /// The session that the client named, which need not exist.
    pub(crate) session: Option<String>,
    /// The key for the reply.
    pub(crate) key: Option<Key>,
    /// What is wrong with the call's sequence number. Real controllers may not mind, so it is only noted.
    pub(crate) out_of_sequence: Option<String>,
}

#[derive(Default)]
pub(crate) struct Sessions {
    open: VecDeque<Session>,
    failures: u32,
    locked_until: Option<Instant>,
}

impl Sessions {
    pub(crate) fn count(&self) -> usize {
        self.open.len()
    }

    pub(crate) fn close(&mut self, id: Option<&str>) {
        self.open.retain(|session| Some(session.id.as_str()) != id);
    }

    pub(crate) fn close_all(&mut self) {
        self.open.clear();
    }

    /// Finds a call's session and unwraps it. The error is the reply.
    pub(crate) fn admit(
        &mut self,
        mut wire: String,
        cookie: Option<&str>,
        options: &Options,
    ) -> Result<Admitted, &'static str> {
        if let Some(timeout) = options.session_timeout {
            self.open.retain(|session| session.last_used.elapsed() < timeout);
        }
        let has_prefix = options.firmware == Firmware::Old && !is_clear(&wire) && wire.is_char_boundary(ID_LENGTH);
        let prefix: Option<String> = has_prefix.then(|| wire.drain(..ID_LENGTH).collect());
        let prefix = prefix.as_deref();
        let clear = is_clear(&wire).then(|| Call::new(std::mem::take(&mut wire)));
        let id = match options.firmware {
            Firmware::New => cookie.map(str::to_owned),
            Firmware::Old => prefix.or_else(|| clear.as_ref()?.raw("SessionID")).map(str::to_owned),
        };
        let session = self.find(id.as_deref()).filter(|session| session.logged_in);
        let admitted = |call, key, out_of_sequence| Ok(Admitted { call, session: id.clone(), key, out_of_sequence });
        let (call, session) = match (clear, session) {
            (Some(call), _) if needs_no_login(&call) => return admitted(call, None, None),
            // This is how a client releases the half-open session of a failed login.
            (Some(call), None) if call.kind == Kind::Logout => return admitted(call, None, None),
            (_, None) => return Err(INVALID_SESSION),
            _ if options.firmware == Firmware::Old && prefix.is_none() => return Err(INVALID_SESSION),
            (Some(_), Some(Session { key: Some(_), .. })) => return Err(NOT_ENCRYPTED),
            (Some(call), Some(session)) => (call, session),
            (None, Some(session)) => {
                let text = session.key.and_then(|key| crypto::open(&key, &wire)).ok_or(INVALID_SESSION)?;
                (Call::new(text), session)
            }
        };
        session.last_used = Instant::now();
        let complaint = if options.firmware == Firmware::Old { session.follow_sequence(&call) } else { None };
        admitted(call, session.key, complaint)
    }

    /// Opens a session that has yet to log in, and returns its challenge.
    pub(crate) fn begin(&mut self, id: &str) -> u32 {
        self.close(Some(id));
        if self.open.len() == MAX_SESSIONS {
            self.open.pop_front();
        }
        let (id, challenge, last_used) = (id.to_owned(), fastrand::u32(..), Instant::now());
        self.open.push_back(Session { id, challenge, logged_in: false, key: None, last_sequence: None, last_used });
        challenge
    }

    /// Checks a password and returns the second challenge. The error is the reply.
    pub(crate) fn log_in(&mut self, id: Option<&str>, call: &Call, options: &Options) -> Result<u32, String> {
        let locked = self.locked_until.is_some_and(|until| Instant::now() < until);
        let session = self.find(id).ok_or(INVALID_SESSION)?;
        let subtype = if options.listen.https { "CheckPasswordServer" } else { "CheckPassword" };
        let right = call.subtype() == subtype
            && call.raw("Name") == Some(&crypto::name_proof(&options.username, session.challenge))
            && call.raw("Password") == Some(&crypto::password_proof(&options.password, session.challenge));
        if locked || !right {
            return Err(self.refuse(options.firmware));
        }
        let second_challenge = fastrand::u32(..);
        session.logged_in = true;
        session.key = (!options.listen.https).then(|| crypto::session_key(&options.password, second_challenge));
        self.failures = 0;
        Ok(second_challenge)
    }

    /// Real thresholds are not published. The waits and both forms of the reply are those that clients have seen.
    fn refuse(&mut self, firmware: Firmware) -> String {
        self.failures = self.failures.saturating_add(1);
        let wait = match self.failures {
            0..3 => 0,
            3..6 => 5,
            _ => 60,
        };
        self.locked_until = Some(Instant::now() + Duration::from_secs(wait));
        match (firmware, wait) {
            (Firmware::Old, _) => format!("FAIL:{wait}"),
            (Firmware::New, 0) => "FAIL".to_owned(),
            (Firmware::New, _) => format!("FAIL {wait}"),
        }
    }

    fn find(&mut self, id: Option<&str>) -> Option<&mut Session> {
        self.open.iter_mut().find(|session| Some(session.id.as_str()) == id)
    }
}

impl Session {
    /// Numbers may be skipped, since a request can be lost on its way, but never repeated.
    fn follow_sequence(&mut self, call: &Call) -> Option<String> {
        let number = call.number("Sequence");
        let last = std::mem::replace(&mut self.last_sequence, number);
        (number <= last).then(|| format!("a {:?} call has sequence number {number:?} after {last:?}", call.kind))
    }
}

pub(crate) fn new_id() -> String {
    format!("{:032X}", fastrand::u128(..))
}

pub(crate) fn is_id(text: &str) -> bool {
    text.len() == ID_LENGTH
}

fn is_clear(wire: &str) -> bool {
    wire.starts_with("Command") || wire.starts_with("Request")
}

fn needs_no_login(call: &Call) -> bool {
    matches!(call.kind, Kind::InitSession | Kind::Login)
        || call.raw("Type") == Some("Session") && matches!(call.subtype(), "PasswordPolicy" | "ServerTime" | "SiteName")
}
