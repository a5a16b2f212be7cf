//! The controller's HTTP interface: one session, and one call in flight.

mod calls;
mod crypto;
mod everyone;
mod login;
mod reply;

use std::time::Duration;

use rosterflow_core::config::Secret;
use rosterflow_core::{Error, Result};
use rosterflow_http::{Endpoint, Method, Redactor, Settings, Url, header};

pub(crate) use calls::{Answer, Duplicate, unless_refused};
pub(crate) use crypto::random;
pub(crate) use reply::Failure;
pub use reply::read_every_way;

use login::Session;
use reply::Reply;

const PROGRAM: &str = "PRT_CTRL_DIN_ISAPI.dll";

/// Where a controller is, and how to log in to it.
#[derive(Clone)]
pub(crate) struct Connection {
    pub endpoint: Endpoint,
    pub settings: Settings,
    pub username: String,
    pub password: Secret,
    /// The limit for every call, in place of each kind's own.
    pub timeout: Option<Duration>,
    /// It serves a stream, which logs in again and again.
    pub is_lasting: bool,
}

impl Connection {
    /// The controller, whichever scheme it is reached by.
    pub fn address(&self) -> String {
        let url = self.url();
        let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
        let folder = url.path().rsplit_once('/').map_or("", |(folder, _)| folder);
        format!("protege://{}{port}{folder}", url.host_str().unwrap_or_default())
    }

    fn url(&self) -> Url {
        let names_program = self.endpoint.url().path().to_ascii_lowercase().ends_with(".dll");
        let mut url = self.endpoint.join(if names_program { "" } else { PROGRAM });
        url.set_query(None);
        url
    }
}

/// How a call travels, and how long it may take.
#[derive(Clone, Copy, Eq, PartialEq)]
enum Size {
    Small,
    /// The one call that the manual makes a GET. The others go as a body, which keeps PINs out of proxies' logs.
    TableRead,
    Large,
    Goodbye,
}

/// A client for one controller. It logs in when first used, and again when its session has expired.
pub(crate) struct Client {
    connection: Connection,
    http: Option<rosterflow_http::Client>,
    /// `SESSID=...`, as last set by the controller.
    cookie: Option<String>,
    session: Option<Session>,
    /// The last login worked, so one refusal is not taken for a wrong password.
    may_try_again: bool,
}

impl Client {
    pub fn new(connection: Connection) -> Self {
        Self { connection, http: None, cookie: None, session: None, may_try_again: false }
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.connection.endpoint
    }

    /// Sends a call that changes nothing, and sends it once more in a new session if the old one has expired.
    async fn request(&mut self, call: &str, size: Size) -> Result<Reply> {
        match self.call(call, size).await? {
            Reply::NoSession => self.call(call, size).await,
            reply => Ok(reply),
        }
    }

    /// Sends a call exactly once.
    async fn call(&mut self, call: &str, size: Size) -> Result<Reply> {
        let body = self.call_raw(call, size).await?;
        self.interpret(&body)
    }

    async fn call_raw(&mut self, call: &str, size: Size) -> Result<bytes::Bytes> {
        let wire = self.session().await?.wrap(call)?;
        self.send(wire, size).await
    }

    fn interpret(&mut self, body: &bytes::Bytes) -> Result<Reply> {
        let reply = Reply::parse(body, self.session.as_ref().and_then(Session::key));
        if matches!(reply, Some(Reply::NoSession)) {
            tracing::debug!(controller = %self.endpoint(), "the session has expired");
            (self.session, self.cookie) = (None, None);
        }
        reply.ok_or_else(|| self.passing("a reply cannot be decrypted"))
    }

    async fn send(&mut self, wire: String, size: Size) -> Result<bytes::Bytes> {
        let Connection { endpoint, settings, timeout, .. } = &self.connection;
        let http = match &mut self.http {
            Some(http) => http,
            unset => unset.insert(rosterflow_http::Client::new(endpoint, settings.clone())?),
        };
        let timeout = match size {
            Size::Small => timeout.unwrap_or(Duration::from_secs(30)),
            Size::TableRead | Size::Large => timeout.unwrap_or(Duration::from_secs(300)),
            Size::Goodbye => timeout.unwrap_or(Duration::MAX).min(Duration::from_secs(5)),
        };
        let mut url = self.connection.url();
        let mut request = if size == Size::TableRead {
            url.set_query(Some(&wire));
            http.request(Method::GET, url)
        } else {
            http.request(Method::POST, url).header(header::CONTENT_TYPE, "text/plain").body(wire)
        };
        if let Some(cookie) = &self.cookie {
            request = request.header(header::COOKIE, cookie);
        }
        let mut reply = http.send(request.timeout(timeout)).await?;
        let set_cookies = reply.headers.get_all(header::SET_COOKIE).into_iter().filter_map(|value| value.to_str().ok());
        let mut cookies = set_cookies.filter_map(|value| value.split(';').next()).map(str::trim);
        if let Some(cookie) = cookies.find(|cookie| cookie.strip_prefix("SESSID=").is_some_and(|id| !id.is_empty())) {
            self.cookie = Some(cookie.to_owned());
        }
        if !reply.status.is_success() {
            // An error page may echo the call, PINs and all.
            reply.body.clear();
        }
        Ok(reply.check(&Redactor::default())?.body)
    }

    fn passing(&self, message: impl Into<String>) -> Error {
        Error::retry(message).within(self.endpoint())
    }

    fn lasting(&self, message: impl Into<String>) -> Error {
        Error::stop(message).within(self.endpoint())
    }
}
