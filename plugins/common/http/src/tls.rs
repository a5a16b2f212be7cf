//! Whom to trust: a pinned certificate, a private authority, or the system's.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use hyper_util::client::legacy::connect::Connection;
use native_tls::TlsConnector;
use reqwest::tls::TlsInfo;
use reqwest::{Certificate, ClientBuilder};
use rosterflow_core::tls::Fingerprint;
use rosterflow_core::{Error, Result};
use schemars::JsonSchema;
use serde::Deserialize;
use tower::BoxError;
use tower::util::MapResultLayer;

/// How to recognise the server. By default its certificate must come from an authority that the system trusts.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    /// The SHA-256 fingerprint of the server's certificate, as `AB:CD:...`. Only that certificate is accepted.
    #[schemars(with = "Option<String>")]
    pub fingerprint: Option<Fingerprint>,
    /// A PEM file of the authorities to trust, in place of the system's.
    pub ca_file: Option<PathBuf>,
}

/// A checked [`Tls`] option.
pub(crate) enum Trust {
    System,
    Authorities(Vec<Certificate>),
    Pinned(Fingerprint),
    /// Refuses every certificate, in order to learn which one the server shows.
    Nobody,
}

/// A connection was dropped after its handshake, before any request was sent on it.
#[derive(Debug)]
pub(crate) struct WrongCertificate(pub Option<Fingerprint>);

impl fmt::Display for WrongCertificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(seen) => write!(f, "the server's certificate has the fingerprint {seen}"),
            None => f.write_str("the server showed no certificate"),
        }
    }
}

impl std::error::Error for WrongCertificate {}

impl Trust {
    pub(crate) fn load(tls: &Tls, folder: &Path) -> Result<Self> {
        match (tls.fingerprint, &tls.ca_file) {
            (None, None) => Ok(Self::System),
            (Some(pin), None) => Ok(Self::Pinned(pin)),
            (None, Some(path)) => read_authorities(&folder.join(path)).map(Self::Authorities),
            (Some(_), Some(_)) => Err(Error::config("`tls` takes `fingerprint` or `ca_file`, not both; remove one")),
        }
    }

    pub(crate) fn apply(self, builder: ClientBuilder) -> ClientBuilder {
        let pin = match self {
            Self::System => return with_shared(builder, &SYSTEM),
            Self::Authorities(authorities) => return builder.tls_certs_only(authorities),
            Self::Pinned(pin) => Some(pin),
            Self::Nobody => None,
        };
        with_shared(builder, &UNCHECKED)
            .tls_info(true)
            .connector_layer(MapResultLayer::new(move |connected| admit(connected, pin)))
    }
}

/// Making a connector parses all the system's certificates, needed or not, so a fleet's clients share theirs.
type Shared = LazyLock<Option<TlsConnector>>;

static SYSTEM: Shared = LazyLock::new(|| TlsConnector::new().ok());

/// The pin takes the place of the checks of authority, name and dates, which a device's own certificate fails.
static UNCHECKED: Shared = LazyLock::new(|| {
    TlsConnector::builder().danger_accept_invalid_certs(true).danger_accept_invalid_hostnames(true).build().ok()
});

/// If the connector could not be made, the builder tries for itself and reports why.
fn with_shared(builder: ClientBuilder, connector: &Shared) -> ClientBuilder {
    match &**connector {
        Some(connector) => builder.tls_backend_preconfigured(connector.clone()),
        None => builder,
    }
}

/// Runs on every new connection, between its handshake and its first request.
fn admit<C: Connection>(connected: Result<C, BoxError>, pin: Option<Fingerprint>) -> Result<C, BoxError> {
    let connection = connected?;
    let mut extras = Default::default();
    connection.connected().get_extras(&mut extras);
    let seen = extras.get::<TlsInfo>().and_then(TlsInfo::peer_certificate).map(Fingerprint::of);
    if seen.is_some() && seen == pin { Ok(connection) } else { Err(Box::new(WrongCertificate(seen))) }
}

fn read_authorities(path: &Path) -> Result<Vec<Certificate>> {
    let shown = path.display();
    let pem =
        std::fs::read(path).map_err(|error| Error::config(format!("cannot read `tls.ca_file` {shown}: {error}")))?;
    let authorities = Certificate::from_pem_bundle(&pem).ok().filter(|authorities| !authorities.is_empty());
    authorities
        .ok_or_else(|| Error::config(format!("`tls.ca_file` {shown} holds no certificate; it must be in PEM form")))
}
