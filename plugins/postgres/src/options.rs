//! Reads a `postgres://` URL. No message repeats any of it but host, port and database, since it may hold a password.

use std::path::PathBuf;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use postgres::Config;
use postgres::config::Host;
use rosterflow_core::{Error, Result};

use crate::tls::{Mode, Roots, Tls};

const DEFAULT_PORT: u16 = 5432;
const TLS_PARAMETERS: [&str; 4] = ["sslmode", "sslrootcert", "sslcert", "sslkey"];

/// A worker gives up on a silent server after 30 seconds, well before the server gives its locks to another.
const DEFAULTS: [(&str, &str); 5] = [
    ("application_name", "rosterflow"),
    ("connect_timeout", "10"),
    ("keepalives_idle", "15"),
    ("keepalives_interval", "5"),
    ("keepalives_retries", "3"),
];
const UNANSWERED_LIMIT: Duration = Duration::from_secs(30);

type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

pub(crate) struct Options {
    pub config: Config,
    pub tls: Tls,
}

impl Options {
    pub fn parse(url: &str, environment: Environment) -> Result<Self> {
        if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
            return Err(malformed());
        }
        let (address, query) = url.split_once('?').unwrap_or((url, ""));
        // With a bare @ in the password, the rest of the password would pass for the host and be shown.
        if address.matches('@').count() > 1 {
            return Err(malformed());
        }
        let pairs = query.split('&').filter(|pair| !pair.is_empty()).map(|pair| pair.split_once('='));
        let pairs: Vec<(&str, &str)> = pairs.collect::<Option<_>>().ok_or_else(malformed)?;
        let tls = tls(&pairs, environment)?;

        let passed_on = DEFAULTS.iter().chain(&pairs).filter(|(name, _)| !TLS_PARAMETERS.contains(name));
        let query: Vec<String> = passed_on.map(|(name, value)| format!("{}={value}", driver_name(name))).collect();
        let mut config: Config = format!("{address}?{}", query.join("&")).parse().map_err(|_| malformed())?;
        if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
            return Err(Error::config("the state store's URL names no host; write postgres://USER@HOST/DATABASE"));
        }
        if config.get_tcp_user_timeout().is_none() {
            config.tcp_user_timeout(UNANSWERED_LIMIT);
        }
        if let (None, Some(user)) = (config.get_user(), environment("PGUSER")) {
            config.user(&user);
        }
        if let (None, Some(password)) = (config.get_password(), environment("PGPASSWORD")) {
            config.password(password);
        }
        Ok(Self { config, tls })
    }

    pub fn describe(&self) -> String {
        let ports = self.config.get_ports();
        let hosts = self.config.get_hosts().iter().enumerate().map(|(index, host)| {
            let port = ports.get(index).or(ports.first()).unwrap_or(&DEFAULT_PORT);
            match host {
                Host::Tcp(name) => format!("{name}:{port}"),
                #[cfg(unix)]
                Host::Unix(folder) => format!("{}:{port}", folder.display()),
            }
        });
        format!("postgres://{}/{}", hosts.collect::<Vec<_>>().join(","), self.config.get_dbname().unwrap_or_default())
    }

    /// libpq ignores `sslmode` on a Unix socket.
    pub fn is_local_socket(&self) -> bool {
        self.config.get_hostaddrs().is_empty() && !self.config.get_hosts().iter().any(|h| matches!(h, Host::Tcp(_)))
    }
}

fn driver_name(libpq_name: &str) -> &str {
    if libpq_name == "keepalives_count" { "keepalives_retries" } else { libpq_name }
}

fn tls(pairs: &[(&str, &str)], environment: Environment) -> Result<Tls> {
    let setting = |name: &str| {
        let written = pairs.iter().rfind(|(key, _)| *key == name);
        let written = written.map(|(_, value)| percent_decode_str(value).decode_utf8_lossy().into_owned());
        written.or_else(|| environment(&format!("PG{}", name.to_uppercase()))).filter(|value| !value.is_empty())
    };
    let in_home = || environment("HOME").map(|home| PathBuf::from(home).join(".postgresql/root.crt"));
    let roots = match setting("sslrootcert") {
        Some(name) if name == "system" => Some(Roots::System),
        Some(path) => Some(Roots::File(path.into())),
        None => in_home().filter(|path| path.exists()).map(Roots::File),
    };
    let mode = match setting("sslmode").as_deref() {
        None if roots == Some(Roots::System) => Mode::VerifyFull,
        Some("disable") => Mode::Disable,
        Some("allow") => Mode::Allow,
        Some("prefer") | None => Mode::Prefer,
        Some("require") => Mode::Require,
        Some("verify-ca") => Mode::VerifyCa,
        Some("verify-full") => Mode::VerifyFull,
        Some(_) => {
            return Err(Error::config("`sslmode` must be disable, allow, prefer, require, verify-ca or verify-full"));
        }
    };
    match (&roots, mode) {
        (None, Mode::VerifyCa | Mode::VerifyFull) => Err(Error::config(
            "this `sslmode` checks the server's certificate; add `sslrootcert=FILE` or `sslrootcert=system` to the URL",
        )),
        (Some(Roots::System), mode) if mode != Mode::VerifyFull => Err(Error::config(
            "`sslrootcert=system` needs `sslmode=verify-full`, since anyone can get a certificate from a public authority",
        )),
        _ => Ok(Tls { mode, roots, certificate: setting("sslcert"), key: setting("sslkey") }),
    }
}

fn malformed() -> Error {
    Error::config(
        "the state store's URL cannot be read, or has an unknown parameter; write \
         postgres://USER:PASSWORD@HOST:PORT/DATABASE?sslmode=MODE, with characters such as @, / and ? percent-encoded",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str) -> Result<Options> {
        Options::parse(url, &|name| (name == "PGPASSWORD").then(|| "from-environment".to_owned()))
    }

    #[test]
    fn the_url_overrides_defaults_and_the_environment_fills_gaps() {
        let options =
            parse("postgres://app@a.invalid:5433,b.invalid/state?connect_timeout=2&keepalives_count=7").unwrap();
        assert_eq!(options.describe(), "postgres://a.invalid:5433,b.invalid:5432/state");
        assert_eq!(options.config.get_connect_timeout(), Some(&Duration::from_secs(2)));
        assert_eq!(options.config.get_keepalives_retries(), Some(7));
        assert_eq!(options.config.get_password(), Some(&b"from-environment"[..]));
        assert_eq!(options.tls.mode, Mode::Prefer);
    }

    #[test]
    fn checking_a_certificate_needs_an_authority() {
        assert!(parse("postgres://db.invalid/state?sslmode=verify-ca").is_err());
        assert!(parse("postgres://db.invalid/state?sslmode=require&sslrootcert=system").is_err());
        assert_eq!(parse("postgres://db.invalid/state?sslrootcert=system").unwrap().tls.mode, Mode::VerifyFull);
        let tls = parse("postgres://db.invalid/state?sslmode=verify-ca&sslrootcert=my%20ca.pem").unwrap().tls;
        assert_eq!(tls.roots, Some(Roots::File("my ca.pem".into())));
    }

    #[test]
    fn no_description_or_error_shows_the_password() {
        for url in [
            "postgres://app:hunter2@db.invalid/state",
            "postgres://db.invalid/state?password=hunter2",
            "postgres://app:hunter2@db.invalid:port/state",
            "postgres://app:x?hunter2=1@db.invalid/state",
            "postgres://app:hunter2@db.invalid/state?sslmode=hunter2",
            "postgres://app:x@hunter2@db.invalid/state",
            "host=db.invalid password=hunter2",
        ] {
            let shown = parse(url).map_or_else(|error| error.to_string(), |options| options.describe());
            assert!(!shown.contains("hunter2"), "{shown}");
        }
    }
}
