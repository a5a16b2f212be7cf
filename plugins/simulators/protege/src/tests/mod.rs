//! The simulator against the published behaviour, through a minimal client.

mod logins;
mod tables;
mod users;

use crate::crypto::{self, Key};
use crate::exchange::Response;
use crate::{Controller, Firmware, Options, Record, encode_table};

const OLD_ID: &str = "0123456789ABCDEF0123456789ABCDEF";

fn controller(change: impl FnOnce(&mut Options)) -> Controller {
    let mut options = Options::default();
    change(&mut options);
    Controller::new(options).unwrap()
}

struct Client<'a> {
    controller: &'a Controller,
    cookie: Option<String>,
    key: Option<Key>,
    sequence: u32,
}

impl<'a> Client<'a> {
    fn logged_in(controller: &'a Controller) -> Self {
        Self::log_in(controller, "admin").unwrap()
    }

    fn log_in(controller: &'a Controller, password: &str) -> Result<Self, String> {
        let mut client = Self { controller, cookie: None, key: None, sequence: 0 };
        let https = controller.options.listen.https;
        let id = if client.is_old() { format!("&SessionID={OLD_ID}") } else { String::new() };
        let challenge = client.send(&format!("Command&Type=Session&SubType=InitSession{id}")).parse().unwrap();
        let (name, proof) = (crypto::name_proof("admin", challenge), crypto::password_proof(password, challenge));
        let subtype = if https { "CheckPasswordServer" } else { "CheckPassword" };
        let reply = client.send(&format!("Command&Type=Session&SubType={subtype}&Name={name}&Password={proof}{id}"));
        let second = reply.parse().map_err(|_| reply)?;
        client.key = (!https).then(|| crypto::session_key(password, second));
        Ok(client)
    }

    fn is_old(&self) -> bool {
        self.controller.options.firmware == Firmware::Old
    }

    /// Sends text as it is, and returns the reply as it is.
    fn send(&mut self, wire: &str) -> String {
        let Response::Body { body, set_cookie, .. } = self.controller.exchange(wire.into(), self.cookie.as_deref())
        else {
            return "(no reply)".into();
        };
        if let Some(cookie) = set_cookie {
            self.cookie = cookie.split(['=', ';']).nth(1).map(str::to_owned);
        }
        String::from_utf8_lossy(&body).into_owned()
    }

    /// Wraps a call, and returns the reply as it is.
    fn call_raw(&mut self, text: &str) -> String {
        let (prefix, text) =
            if self.is_old() { (OLD_ID, format!("{text}&Sequence={}", self.sequence)) } else { ("", text.to_owned()) };
        self.sequence += 1;
        let wire = self.key.map_or(text.clone(), |key| String::from_utf8(crypto::seal(&key, text.as_bytes())).unwrap());
        self.send(&format!("{prefix}{wire}"))
    }

    fn call(&mut self, text: &str) -> String {
        let reply = self.call_raw(text);
        self.key.and_then(|key| crypto::open(&key, &reply)).unwrap_or(reply)
    }

    fn post(&mut self, users: &[Record]) -> String {
        let hex = const_hex::encode_upper(encode_table(users));
        self.call(&format!("Command&Type=Submit&SubType=GXT_USERS_BLOB_TBL&{hex}"))
    }

    fn read(&mut self, first: u32, count: u32) -> String {
        self.call(&format!("Request&Type=Detail&SubType=GXT_USERS_BLOB_TBL&RecId={first}&UserCount={count}"))
    }
}
