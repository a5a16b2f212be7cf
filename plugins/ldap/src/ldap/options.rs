//! The options of the `ldap` source.

use std::num::NonZeroU16;
use std::path::PathBuf;
use std::time::Duration;

use rosterflow_core::Result;
use rosterflow_core::config::{Interval, Node, OneOrMany, Secret};
use rosterflow_core::convert::Columns;
use rosterflow_core::tls::Fingerprint;
use schemars::JsonSchema;
use serde::Deserialize;
use url::{Host, Url};

/// Searches a directory such as Active Directory or OpenLDAP.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Options {
    /// The server, as `ldaps://host` or `ldap://host`, with a port if it is not the usual one. Also written `url`.
    #[serde(alias = "url")]
    pub endpoint: String,
    /// Whether an `ldap://` connection is upgraded to TLS. By default it is, unless the server is this machine and `tls` is not set.
    #[serde(alias = "start_tls")]
    pub starttls: Option<bool>,
    /// How to recognise the server. By default its certificate must come from an authority that the system trusts.
    pub tls: Option<Tls>,
    /// The DN or user principal name to bind as. Without it the search is anonymous. Also written `username`.
    #[serde(alias = "username")]
    pub bind_dn: Option<String>,
    /// The password for `bind_dn`.
    #[serde(alias = "bind_password")]
    pub password: Option<Secret>,
    /// The DN under which the people are. Also written `base_dn`.
    #[serde(alias = "base_dn")]
    pub base: String,
    /// How far below `base` to search.
    #[serde(default)]
    pub scope: Scope,
    /// Which entries to read, in LDAP's filter syntax.
    #[serde(default = "people")]
    pub filter: String,
    /// Keeps only entries of these classes. By default groups, folders and computers are left out.
    #[serde(default)]
    pub object_class: OneOrMany<String>,
    /// The attributes to fetch, beside the key and those under `columns`. By default all ordinary ones and `memberOf`.
    #[serde(default)]
    pub attributes: OneOrMany<String>,
    /// How many entries to ask for at a time.
    #[serde(default = "usual_page_size")]
    pub page_size: NonZeroU16,
    /// How long to wait for the connection, and for each reply.
    #[serde(default = "usual_timeout")]
    pub timeout: Interval,
    /// Types for attributes, by name. One that is listed here exists even if no entry has it.
    #[serde(default)]
    pub columns: Columns,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Tls {
    /// A PEM file of the authorities to trust, in place of the system's.
    pub ca_file: Option<PathBuf>,
    /// The SHA-256 fingerprint of the server's certificate, as `AB:CD:...`. Only that certificate is accepted.
    pub fingerprint: Option<String>,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Scope {
    /// Everything below it.
    #[default]
    #[serde(alias = "sub")]
    Subtree,
    /// The entries directly below it.
    One,
    /// The entry itself.
    Base,
}

fn people() -> String {
    "(objectClass=person)".into()
}

fn usual_page_size() -> NonZeroU16 {
    NonZeroU16::MIN.saturating_add(499)
}

fn usual_timeout() -> Interval {
    Interval(Duration::from_secs(60))
}

impl Options {
    /// Finds the mistakes that need no connection, and returns the server's address.
    pub fn check(&self, node: &Node) -> Result<Url> {
        let is_plain_address = |url: &Url| {
            ["ldap", "ldaps"].contains(&url.scheme())
                && url.host_str().is_some_and(|host| !host.is_empty())
                && (url.username(), url.password(), url.path().trim_matches('/')) == ("", None, "")
        };
        let url = Url::parse(&self.endpoint).ok().filter(is_plain_address);
        let written = if node.get("url").is_some() { "url" } else { "endpoint" };
        let url =
            url.ok_or_else(|| node.error_at(written, "expected ldaps://host or ldap://host, and at most a port"))?;
        // A server takes a bind with no password as anonymous, and may then show too few people.
        if self.bind_dn.is_some() != self.password.as_ref().is_some_and(|password| !password.expose().is_empty()) {
            return Err(node.error_at("password", "`bind_dn` and a `password` that is not empty go together"));
        }
        if ldap3::parse_filter(&self.filter).is_err() {
            return Err(node.error_at("filter", "expected an LDAP filter such as (&(objectClass=user)(employeeID=*))"));
        }
        match &self.tls {
            Some(_) if url.scheme() == "ldap" && self.starttls == Some(false) => {
                Err(node.error_at("tls", "`tls` has no effect with `starttls: false`; remove one"))
            }
            Some(Tls { ca_file: Some(_), fingerprint: Some(_) }) => {
                Err(node.error_at("tls", "`tls` takes `fingerprint` or `ca_file`, not both; remove one"))
            }
            Some(Tls { fingerprint: Some(written), .. }) => {
                written.parse::<Fingerprint>().map(|_| url).map_err(|why| node.error_at("tls", why))
            }
            _ => Ok(url),
        }
    }

    pub fn fingerprint(&self) -> Option<Fingerprint> {
        self.tls.as_ref()?.fingerprint.as_ref()?.parse().ok()
    }

    pub fn uses_starttls(&self, url: &Url) -> bool {
        let is_local = match url.host() {
            Some(Host::Ipv6(address)) => address.is_loopback(),
            _ => url.host_str().is_some_and(|host| {
                host == "localhost" || host.parse::<std::net::Ipv4Addr>().is_ok_and(|address| address.is_loopback())
            }),
        };
        url.scheme() == "ldap" && self.starttls.unwrap_or(!is_local || self.tls.is_some())
    }
}
