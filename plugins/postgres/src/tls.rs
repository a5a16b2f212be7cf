//! What each `sslmode` tries and checks.

use std::path::PathBuf;

use openssl::ssl::{SslConnector, SslFiletype, SslMethod, SslVerifyMode};
use openssl::x509::store::X509StoreBuilder;
use postgres::config::SslMode;
use postgres_openssl::MakeTlsConnector;
use rosterflow_core::{Error, Result};

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

/// The authorities that may have signed the server's certificate.
#[derive(Debug, Eq, PartialEq)]
pub(crate) enum Roots {
    System,
    File(PathBuf),
}

pub(crate) struct Tls {
    pub mode: Mode,
    /// As in libpq, having roots makes every mode check the chain.
    pub roots: Option<Roots>,
    pub certificate: Option<String>,
    pub key: Option<String>,
}

impl Tls {
    /// How to connect first, and how to try again if the server turns that down.
    pub fn attempts(&self) -> (SslMode, Option<SslMode>) {
        match self.mode {
            Mode::Disable => (SslMode::Disable, None),
            Mode::Allow => (SslMode::Disable, Some(SslMode::Require)),
            Mode::Prefer => (SslMode::Prefer, Some(SslMode::Disable)),
            Mode::Require | Mode::VerifyCa | Mode::VerifyFull => (SslMode::Require, None),
        }
    }

    /// Reads the files anew, so that a renewed certificate is used from the next connection.
    pub fn connector(&self) -> Result<MakeTlsConnector> {
        let broken = |error| Error::stop(format!("TLS could not be set up: {error}"));
        let unreadable = |name: &str| Error::stop(format!("the file that `{name}` names is missing, or is not PEM"));
        let mut builder = SslConnector::builder(SslMethod::tls_client()).map_err(broken)?;
        match &self.roots {
            None => builder.set_verify(SslVerifyMode::NONE),
            Some(Roots::System) => {}
            Some(Roots::File(path)) => {
                builder.set_cert_store(X509StoreBuilder::new().map_err(broken)?.build());
                builder.set_ca_file(path).map_err(|_| unreadable("sslrootcert"))?;
            }
        }
        if let Some(path) = &self.certificate {
            builder.set_certificate_chain_file(path).map_err(|_| unreadable("sslcert"))?;
            let key = self.key.as_ref().unwrap_or(path);
            builder.set_private_key_file(key, SslFiletype::PEM).map_err(|_| unreadable("sslkey"))?;
        }
        let mut connector = MakeTlsConnector::new(builder.build());
        let checks_name = self.mode == Mode::VerifyFull;
        connector.set_callback(move |connection, _| {
            connection.set_verify_hostname(checks_name);
            Ok(())
        });
        Ok(connector)
    }
}
