//! Logging in and out, for both generations of firmware, over HTTP with AES and over HTTPS.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::Mutex;
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Result};
use sha2::{Digest, Sha256};

use super::crypto::{self, Key};
use super::reply::{self, Failure};
use super::{Client, Size};

const SESSION: &str = "Command&Type=Session&SubType=";
const SESSIONS_MAY_CLEAR: Duration = Duration::from_secs(30);

/// The logins that a controller has refused. Each try counts towards a lock-out, so no client in this process repeats one.
static REFUSED: Mutex<BTreeMap<[u8; 32], Error>> = Mutex::new(BTreeMap::new());

/// A session that the controller holds open for us.
pub(super) struct Session {
    /// Before firmware 4.00.1676 the client names the session and numbers its calls.
    own_id: Option<String>,
    sequence: u64,
    key: Option<Key>,
    logged_in: bool,
}

impl Session {
    pub(super) fn key(&self) -> Option<&Key> {
        self.key.as_ref()
    }

    /// A call as it goes on the wire.
    pub(super) fn wrap(&mut self, call: &str) -> Result<String> {
        let seal =
            |call: &str| self.key.as_ref().map_or_else(|| Ok(call.to_owned()), |key| key.encrypt(call.as_bytes()));
        match &self.own_id {
            None => seal(call),
            Some(id) if !self.logged_in => Ok(format!("{call}&SessionID={id}")),
            Some(id) => {
                let sealed = seal(&format!("{call}&Sequence={}", self.sequence))?;
                self.sequence += 1;
                Ok(format!("{id}{sealed}"))
            }
        }
    }
}

impl Client {
    /// The session, after logging in if there is none.
    pub(super) async fn session(&mut self) -> Result<&mut Session> {
        if !self.session.as_ref().is_some_and(|session| session.logged_in) {
            self.close().await;
            if let Err(error) = self.log_in().await {
                self.close().await;
                return Err(error);
            }
        }
        self.session.as_mut().ok_or_else(|| Error::retry("the controller's session has ended"))
    }

    /// Whether the open session is one of firmware before 4.00.1676.
    pub fn has_old_login(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.own_id.is_some())
    }

    /// Ends the session, if there is one. Sessions that are left open slow a controller down.
    pub async fn close(&mut self) {
        let goodbye = self.session.take().and_then(|mut session| session.wrap(&format!("{SESSION}CloseSession")).ok());
        if let Some(wire) = goodbye
            && let Err(error) = self.send(wire, Size::Goodbye).await
        {
            tracing::debug!(%error, "the session could not be closed");
        }
        self.cookie = None;
    }

    async fn log_in(&mut self) -> Result<()> {
        let (username, password) = (self.connection.username.clone(), self.connection.password.clone());
        let login = Sha256::digest(format!("{}\0{username}\0{}", self.endpoint(), password.expose())).into();
        if let Some(refusal) = REFUSED.lock().get(&login) {
            return Err(refusal.clone());
        }
        let (challenge, own_id) = self.open_session().await?;
        let is_https = self.endpoint().is_https();
        let check = if is_https { "CheckPasswordServer" } else { "CheckPassword" };
        let (name, proof) =
            (crypto::name_proof(&username, challenge), crypto::password_proof(password.expose(), challenge));
        let half_open =
            self.session.insert(Session { own_id: own_id.clone(), sequence: 0, key: None, logged_in: false });
        let wire = half_open.wrap(&format!("{SESSION}{check}&Name={name}&Password={proof}"))?;
        let body = self.send(wire, Size::Small).await?;
        let body = reply::trim(&body);
        let key = match reply::number(body) {
            Some(seed) => (!is_https).then(|| Key::new(password.expose(), seed)),
            None if is_https && reply::starts_with(body, "OK") => None,
            // The same answer is given when the controller's sessions are all in use.
            None if body.eq_ignore_ascii_case(b"FAIL") && std::mem::take(&mut self.may_try_again) => {
                let message = "the controller refused a login that it has taken before; its sessions may be full";
                return Err(self.passing(message).with_retry_after(SESSIONS_MAY_CLEAR));
            }
            None if reply::starts_with(body, "FAIL") => {
                let refusal = self.refusal(body);
                REFUSED.lock().insert(login, refusal.clone());
                return Err(refusal);
            }
            None => return Err(self.strange_login(body)),
        };
        tracing::debug!(controller = %self.endpoint(), old_firmware = own_id.is_some(), "logged in");
        self.session = Some(Session { own_id, sequence: 0, key, logged_in: true });
        self.may_try_again = self.connection.is_lasting;
        Ok(())
    }

    /// Gets the challenge. The generation of firmware is told from this, so finding it out costs no failed login.
    async fn open_session(&mut self) -> Result<(u32, Option<String>)> {
        let body = self.send(format!("{SESSION}InitSession"), Size::Small).await?;
        match reply::number(&body) {
            Some(challenge) if self.cookie.is_some() => return Ok((challenge, None)),
            None if Failure::new(reply::trim(&body)).code == Some(8) => {
                return Err(self.strange_login(reply::trim(&body)));
            }
            _ => {}
        }
        self.cookie = None;
        let id = const_hex::encode_upper(crypto::random::<16>()?);
        let body = self.send(format!("{SESSION}InitSession&SessionID={id}"), Size::Small).await?;
        let challenge = reply::number(&body).ok_or_else(|| self.strange_login(reply::trim(&body)))?;
        // A cookie of the controller's own means newer firmware whose first answer went wrong.
        Ok((challenge, Some(id).filter(|id| self.cookie.as_ref().is_none_or(|cookie| cookie.ends_with(id)))))
    }

    fn refusal(&self, body: &[u8]) -> Error {
        if reply::starts_with(body, "FAIL. No valid operator") {
            return self.lasting("the controller has no operator yet; create one in its web interface");
        }
        let locked = reply::lock_out(body).map(|seconds| format!(", and locks the operator out for {seconds} s"));
        let (name, locked) = (excerpt(&self.connection.username), locked.unwrap_or_default());
        let message = format!("the controller refused the login of {name}{locked}; check `username` and `password`");
        Error::refused_login(message).within(self.endpoint())
    }

    fn strange_login(&self, body: &[u8]) -> Error {
        let failure = Failure::new(body);
        let message = format!("the login was answered with {}", excerpt(&failure.text));
        if body.is_empty() || failure.code == Some(8) || reply::starts_with(body, "<invalid session>") {
            return self.passing(message);
        }
        self.lasting(format!(
            "{message}; check that `endpoint` is a Protege WX controller, with the scheme that it serves"
        ))
    }
}
