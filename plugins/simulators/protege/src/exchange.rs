//! From a request's text to its response: the session, the faults, the hooks and the wrapping.

use std::time::Duration;

use crate::call::{Kind, Reply};
use crate::controller::{Controller, stranger};
use crate::crypto;
use crate::faults::Fault;
use crate::options::Firmware;
use crate::sessions::{self, Admitted, INVALID_SESSION};

/// What goes back to the client.
pub(crate) enum Response {
    Body { body: Vec<u8>, set_cookie: Option<String>, delay: Duration },
    Status(u16),
    HangUp,
}

impl Controller {
    pub(crate) fn exchange(&self, wire: String, cookie: Option<&str>) -> Response {
        self.counters.lock().bytes_received += wire.len() as u64;
        if self.outage_takes_call() {
            return Response::HangUp;
        }
        let admitted = self.sessions.lock().admit(wire, cookie, &self.options);
        let response = match admitted {
            Ok(admitted) => self.serve(admitted),
            Err(reply) => self.invalid_session(reply),
        };
        if let Response::Body { body, .. } = &response {
            self.counters.lock().bytes_sent += body.len() as u64;
        }
        response
    }

    fn outage_takes_call(&self) -> bool {
        let mut schedule = self.schedule.lock();
        let down = schedule.outage > 0;
        schedule.outage = schedule.outage.saturating_sub(1);
        down
    }

    fn invalid_session(&self, reply: &str) -> Response {
        let set_cookie = (self.options.firmware == Firmware::New && reply == INVALID_SESSION)
            .then(|| "SESSID=; Path=/; Expires=Thu, 01 Jan 1970 00:00:00 GMT".to_owned());
        Response::Body { body: reply.into(), set_cookie, delay: Duration::ZERO }
    }

    fn serve(&self, mut admitted: Admitted) -> Response {
        if let Some(complaint) = admitted.out_of_sequence.take() {
            self.note_violation(complaint);
        }
        let call = &admitted.call;
        *self.counters.lock().calls.entry(call.kind).or_default() += 1;
        let hooked = self.before.lock().as_mut().and_then(|hook| hook(call, self));
        let fault = hooked.or_else(|| self.schedule.lock().due(call.kind));
        let mut set_cookie = None;
        let reply = match &fault {
            Some(Fault::DropRequest) => return Response::HangUp,
            Some(Fault::Status(status)) => return Response::Status(*status),
            Some(Fault::Outage(calls)) => {
                self.expire_sessions();
                self.schedule.lock().outage = calls.saturating_sub(1);
                return Response::HangUp;
            }
            Some(Fault::ExpireSession) if call.kind != Kind::InitSession => {
                self.expire_sessions();
                return self.invalid_session(INVALID_SESSION);
            }
            Some(Fault::Answer(text)) => Reply::error(text),
            Some(Fault::LostWrite) if call.kind.writes() => Reply::ok(),
            Some(Fault::PartialWrite) if call.kind.writes() => {
                let _ = if call.kind == Kind::Write { self.bulk_write(call, true) } else { self.answer(call) };
                Reply::error("Command Failed (3) Record processed, but unable to save database.")
            }
            _ => self.carry_out(&admitted, &mut set_cookie),
        };
        if let Some(hook) = self.after.lock().as_mut() {
            hook(call, self);
        }
        let mut delay = Duration::ZERO;
        match fault {
            Some(Fault::DropReply) => return Response::HangUp,
            Some(Fault::Delay(time)) => delay = time,
            Some(Fault::OperatorAdds) => self.operator_adds(),
            Some(Fault::OperatorEdits) => self.operator_edits(),
            _ => {}
        }
        Response::Body { body: self.wrap(reply, admitted.key), set_cookie, delay }
    }

    fn carry_out(&self, admitted: &Admitted, set_cookie: &mut Option<String>) -> Reply {
        let session = admitted.session.as_deref();
        match (admitted.call.kind, self.options.firmware) {
            (Kind::InitSession, Firmware::New) => {
                let id = sessions::new_id();
                *set_cookie = Some(format!("SESSID={id}; Path=/; HttpOnly"));
                Reply::clear(self.sessions.lock().begin(&id).to_string())
            }
            // Without an ID this still gives a number, so only the missing cookie tells the generations apart.
            (Kind::InitSession, Firmware::Old) => {
                let begun = session.filter(|id| sessions::is_id(id)).map(|id| self.sessions.lock().begin(id));
                Reply::clear(begun.unwrap_or_else(|| fastrand::u32(..)).to_string())
            }
            (Kind::Login, _) => {
                let verdict = self.sessions.lock().log_in(session, &admitted.call, &self.options);
                let mut counters = self.counters.lock();
                counters.logins += u64::from(verdict.is_ok());
                counters.failed_logins += u64::from(verdict.as_ref().is_err_and(|reply| reply != INVALID_SESSION));
                Reply::clear(verdict.map_or_else(|refusal| refusal, |challenge| challenge.to_string()))
            }
            (Kind::Logout, _) => {
                self.sessions.lock().close(session);
                Reply::clear("OK")
            }
            _ => self.answer(&admitted.call),
        }
    }

    fn wrap(&self, reply: Reply, key: Option<crypto::Key>) -> Vec<u8> {
        match (reply, key) {
            (Reply::Data(bytes), Some(key)) => crypto::seal(&key, &bytes),
            (Reply::Error(text), Some(key)) if self.options.encrypt_errors => crypto::seal(&key, text.as_bytes()),
            (Reply::Error(text), _) => text.into_bytes(),
            (Reply::Data(bytes) | Reply::Clear(bytes), _) => bytes,
        }
    }

    fn operator_adds(&self) {
        let id = self.store.lock().next_id();
        self.put(stranger(id));
    }

    fn operator_edits(&self) {
        let id = self.store.lock().next_id().saturating_sub(1);
        self.edit(id, |user| {
            user.set("LASTNAME", "Edited");
            user.set("CUSTOMNOTEFIELD1", "Edited by an operator");
        });
    }
}
