//! The HTTP client, and what its failures mean.

use std::error::Error as StdError;
use std::path::PathBuf;
use std::time::Duration;

use reqwest::{Method, RequestBuilder, Response, Url};
use rosterflow_core::plugin::Context;
use rosterflow_core::{Error, Result};

use crate::tls::{Trust, WrongCertificate};
use crate::{Endpoint, Reply, Tls};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Shorter than servers commonly keep an idle connection, so that a request seldom meets one that is closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);
const MOST_RESERVED: u64 = 4 << 20;

/// How a [`Client`] connects.
#[derive(Clone, Debug)]
pub struct Settings {
    pub tls: Option<Tls>,
    /// The longest that one request may take, unless the request sets its own.
    pub timeout: Duration,
    /// The most bytes in a reply's body.
    pub max_reply: usize,
    /// Where a relative `ca_file` starts.
    pub folder: PathBuf,
}

impl Settings {
    pub fn new(context: &Context) -> Self {
        Self { tls: None, timeout: Duration::from_secs(60), max_reply: 64 << 20, folder: context.folder.clone() }
    }

    /// Finds the mistakes that [`Client::new`] would, without the cost of setting TLS up.
    pub fn check(&self, endpoint: &Endpoint) -> Result<()> {
        self.trust(endpoint).map(drop)
    }

    fn trust(&self, endpoint: &Endpoint) -> Result<Trust> {
        match Trust::load(&self.tls.clone().unwrap_or_default(), &self.folder)? {
            trust if endpoint.is_https() => Ok(trust),
            Trust::System => Ok(Trust::System),
            _ => Err(Error::config(format!(
                "`tls` is set, but {endpoint} does not use it; write https:// or remove `tls`"
            ))),
        }
    }
}

/// A client for one server. Clones share its connections.
#[derive(Clone)]
pub struct Client {
    inner: reqwest::Client,
    endpoint: Endpoint,
    max_reply: usize,
}

impl Client {
    /// It connects only when first used.
    pub fn new(endpoint: &Endpoint, settings: Settings) -> Result<Self> {
        let inner = build(endpoint, settings.trust(endpoint)?, settings.timeout)?;
        Ok(Self { inner, endpoint: endpoint.clone(), max_reply: settings.max_reply })
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// Starts a request, to be given to [`send`](Self::send).
    pub fn request(&self, method: Method, url: Url) -> RequestBuilder {
        self.inner.request(method, url)
    }

    /// Sends a request once and reads its reply, whatever the status.
    ///
    /// After a `Retry` error the server may or may not have acted.
    pub async fn send(&self, request: RequestBuilder) -> Result<Reply> {
        let request =
            request.build().map_err(|_| self.stop("a request cannot be made: a value does not fit in a header"))?;
        if request.url().origin() != self.endpoint.url().origin() {
            return Err(self.stop("a request was meant for another server, and was not sent"));
        }
        match self.inner.execute(request).await {
            Ok(response) => self.read(response).await,
            Err(error) => Err(self.explain(error).await),
        }
    }

    async fn read(&self, mut response: Response) -> Result<Reply> {
        // The length is only the server's word, so it reserves no more than a large page takes.
        let announced = response.content_length().unwrap_or_default().min(MOST_RESERVED);
        let mut body = Vec::with_capacity(announced as usize);
        loop {
            match response.chunk().await {
                Ok(None) => break,
                Ok(Some(chunk)) if body.len() + chunk.len() <= self.max_reply => body.extend_from_slice(&chunk),
                Ok(Some(_)) => {
                    return Err(
                        self.stop(&format!("a reply is longer than {} bytes; check the endpoint", self.max_reply))
                    );
                }
                Err(error) => return Err(self.explain(error).await),
            }
        }
        let headers = std::mem::take(response.headers_mut());
        Ok(Reply { status: response.status(), headers, body: body.into(), server: self.endpoint.to_string() })
    }

    async fn explain(&self, error: reqwest::Error) -> Error {
        let (error, endpoint) = (error.without_url(), &self.endpoint);
        let cause = causes(&error).last().map(ToString::to_string).unwrap_or_default();
        if let Some(wrong) = cause_of_type::<WrongCertificate>(&error) {
            self.stop(&format!(
                "{wrong}, which is not `tls.fingerprint`; if the certificate was replaced, check the new one and pin it"
            ))
        } else if error.is_connect() && error.is_timeout() {
            Error::retry(format!("cannot reach {endpoint}: connecting timed out; check the endpoint and the network"))
        } else if error.is_timeout() {
            Error::retry(format!("{endpoint} timed out: it did not answer in time"))
        } else if let Some(handshake) = cause_of_type::<native_tls::Error>(&error) {
            self.explain_handshake(&handshake.to_string()).await
        } else if error.is_connect() {
            Error::retry(format!("cannot reach {endpoint}: {cause}; check the endpoint and the network"))
        } else {
            Error::retry(format!("the connection to {endpoint} broke: {cause}"))
        }
    }

    async fn explain_handshake(&self, cause: &str) -> Error {
        if cause.contains("certificate verify failed") {
            let why = cause.rsplit_once(" (").map_or("", |(_, why)| why.trim_end_matches(')'));
            let seen = self.certificate_shown().await.unwrap_or_else(|| "its fingerprint could not be read".to_owned());
            return self.stop(&format!(
                "its certificate is not trusted ({why}); {seen}. If that is right, set `tls.fingerprint` to it, or set `tls.ca_file`"
            ));
        }
        if ["version", "protocol", "handshake failure", "cipher", "too small", "packet length"]
            .iter()
            .any(|sign| cause.contains(sign))
        {
            return self.stop(&format!(
                "the TLS handshake failed ({cause}); check that this port serves HTTPS with TLS 1.2 or later"
            ));
        }
        Error::retry(format!("the TLS handshake with {} broke off: {cause}", self.endpoint))
    }

    /// Shakes hands once more, only to see the certificate. No request is sent.
    async fn certificate_shown(&self) -> Option<String> {
        let looker = build(&self.endpoint, Trust::Nobody, CONNECT_TIMEOUT).ok()?;
        let refusal = looker.get(self.endpoint.url().clone()).send().await.err()?;
        cause_of_type::<WrongCertificate>(&refusal).map(ToString::to_string)
    }

    fn stop(&self, message: &str) -> Error {
        Error::stop(message).within(&self.endpoint)
    }
}

fn build(endpoint: &Endpoint, trust: Trust, timeout: Duration) -> Result<reqwest::Client> {
    let builder = reqwest::Client::builder()
        .user_agent(concat!("rosterflow/", env!("CARGO_PKG_VERSION")))
        .redirect(reqwest::redirect::Policy::none())
        .retry(reqwest::retry::never())
        // The web servers of small devices may compare header names exactly.
        .http1_title_case_headers()
        .tcp_nodelay(true)
        .pool_idle_timeout(IDLE_TIMEOUT)
        .connect_timeout(CONNECT_TIMEOUT)
        .timeout(timeout);
    let builder = if endpoint.is_loopback() { builder.no_proxy() } else { builder };
    trust.apply(builder).build().map_err(|error| {
        let cause = causes(&error).last().map(ToString::to_string).unwrap_or_default();
        Error::stop(format!("cannot set up a client for {endpoint}: {cause}"))
    })
}

fn causes(error: &reqwest::Error) -> impl Iterator<Item = &(dyn StdError + 'static)> {
    std::iter::successors(Some(error as &(dyn StdError + 'static)), |error| (*error).source())
}

fn cause_of_type<T: StdError + 'static>(error: &reqwest::Error) -> Option<&T> {
    causes(error).find_map(|cause| cause.downcast_ref())
}
