//! The address of a server, as a pipeline file gives it.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer};
use url::{Host, Url};

/// An `http` or `https` URL with no credentials. It is shown without its query.
#[derive(Clone, Eq, PartialEq)]
pub struct Endpoint(Url);

impl Endpoint {
    pub fn url(&self) -> &Url {
        &self.0
    }

    /// The URL of `path` below this one. The path may end in a query, and must be percent-encoded already.
    pub fn join(&self, path: &str) -> Url {
        let (path, query) = path.split_once('?').map_or((path, None), |(path, query)| (path, Some(query)));
        let mut url = self.0.clone();
        if !path.is_empty() {
            url.set_path(&format!("{}/{}", self.0.path().trim_end_matches('/'), path.trim_start_matches('/')));
        }
        url.set_query(query.or(self.0.query()));
        url
    }

    pub fn is_https(&self) -> bool {
        self.0.scheme() == "https"
    }

    pub fn is_loopback(&self) -> bool {
        match self.0.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.to_canonical().is_loopback(),
            Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
            None => false,
        }
    }
}

impl FromStr for Endpoint {
    type Err = &'static str;

    /// The error never repeats the text, which may hold a password.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let url = Url::parse(text.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let mut url = url.ok_or("expected a URL that starts with https:// or http://")?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err("a URL must not hold credentials; give them in their own options");
        }
        url.set_fragment(None);
        Ok(Self(url))
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0[..url::Position::AfterPath].trim_end_matches('/'))
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl<'de> Deserialize<'de> for Endpoint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

impl JsonSchema for Endpoint {
    fn schema_name() -> Cow<'static, str> {
        "Endpoint".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_and_other_schemes_are_refused() {
        for text in ["https://user:hunter2@example.invalid", "example.invalid:443", "ftp://example.invalid"] {
            assert!(!text.parse::<Endpoint>().unwrap_err().contains("hunter2"));
        }
    }

    #[test]
    fn a_path_is_joined_below_the_endpoint_and_a_query_is_never_shown() {
        let endpoint: Endpoint = "https://Example.invalid:443/api/?token=x".parse().unwrap();
        assert_eq!(endpoint.to_string(), "https://example.invalid/api");
        assert_eq!(endpoint.join("/users?page=2").as_str(), "https://example.invalid/api/users?page=2");
        assert!(!endpoint.is_loopback() && "http://[::1]:1".parse::<Endpoint>().unwrap().is_loopback());
    }
}
