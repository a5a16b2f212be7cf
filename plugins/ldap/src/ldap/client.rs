//! Connecting, binding and searching page by page.

use std::io::Write;
use std::path::Path;

use ldap3::asn1::{StructureTag, parse_tag};
use ldap3::controls::{Control, ControlType, PagedResults};
use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, LdapError, LdapResult};
use native_tls::{Certificate, TlsConnector};
use rosterflow_core::text::printable;
use rosterflow_core::tls::Fingerprint;
use rosterflow_core::{Error, Result};
use rosterflow_input::limits;
use url::Url;

use super::options::{Options, Scope};
use super::ranges::{Attributes, answer, next_slice};
use crate::ldif::write_entry;

/// Why a search ended early.
pub(super) enum Interruption {
    /// The entries so far are sound, but there are more.
    Server(String),
    Local(Error),
}

pub(super) struct Client<'a> {
    ldap: Ldap,
    options: &'a Options,
    url: &'a Url,
    pub entries: u64,
    pub referrals: u64,
}

impl<'a> Client<'a> {
    /// `folder` is where relative paths start.
    pub async fn connect(options: &'a Options, url: &'a Url, folder: &Path) -> Result<Self> {
        let settings =
            LdapConnSettings::new().set_conn_timeout(options.timeout.0).set_starttls(options.uses_starttls(url));
        let settings = settings.set_connector(connector(options, folder)?);
        let (connection, ldap) =
            LdapConnAsync::from_url_with_settings(settings, url).await.map_err(|error| connect_error(url, &error))?;
        // A failure of the connection reaches every waiting call as that call's own error.
        tokio::spawn(connection.drive());
        let mut client = Self { ldap, options, url, entries: 0, referrals: 0 };
        client.check_fingerprint().await?;
        client.bind().await?;
        Ok(client)
    }

    async fn check_fingerprint(&mut self) -> Result<()> {
        let Some(pinned) = self.options.fingerprint() else { return Ok(()) };
        let shown = self.ldap.get_peer_certificate().await.map_err(|error| connect_error(self.url, &error))?;
        let seen = Fingerprint::of(&shown.unwrap_or_default());
        if seen == pinned {
            return Ok(());
        }
        Err(Error::stop(format!("{}: the certificate's fingerprint is {seen}, not the one under `tls`", self.url)))
    }

    async fn bind(&mut self) -> Result<()> {
        let Some((dn, password)) = self.options.bind_dn.as_ref().zip(self.options.password.as_ref()) else {
            return Ok(());
        };
        let bound = self.ldap.with_timeout(self.options.timeout.0).simple_bind(dn, password.expose()).await;
        let url = self.url;
        // The server's own text is left out, since it could repeat the password.
        Err(Error::stop(match bound.map_err(|error| connect_error(url, &error))?.rc {
            0 => return Ok(()),
            49 => format!("{url} refused the bind: invalid credentials; check `bind_dn` and `password`"),
            8 | 13 => format!("{url} allows a bind only over TLS; use ldaps:// or set `starttls: true`"),
            34 => format!("{url} refused the bind: `bind_dn` is not a valid DN"),
            code => format!("{url} refused the bind with LDAP result code {code}"),
        }))
    }

    /// Writes every entry of the search to `out` as LDIF.
    pub async fn copy(&mut self, attributes: &[String], out: &mut impl Write) -> Result<(), Interruption> {
        let mut cookie = Vec::new();
        loop {
            let result = self.copy_page(attributes, cookie, out).await?;
            if result.rc != 0 {
                return Err(Interruption::Server(self.explain(&result)));
            }
            let is_paging = |control: &&Control| matches!(control.0, Some(ControlType::PagedResults));
            let Some(paging) = result.ctrls.iter().find(is_paging) else { return Ok(()) };
            cookie = next_cookie(paging).ok_or_else(|| self.garbled())?;
            if cookie.is_empty() {
                return Ok(());
            }
        }
    }

    async fn copy_page(
        &mut self,
        wanted: &[String],
        cookie: Vec<u8>,
        out: &mut impl Write,
    ) -> Result<LdapResult, Interruption> {
        let Options { base, filter, page_size, timeout, scope, .. } = self.options;
        let scope = match scope {
            Scope::Subtree => ldap3::Scope::Subtree,
            Scope::One => ldap3::Scope::OneLevel,
            Scope::Base => ldap3::Scope::Base,
        };
        let page = PagedResults { size: page_size.get().into(), cookie };
        let search =
            self.ldap.with_controls(page).with_timeout(timeout.0).streaming_search(base, scope, filter, wanted).await;
        let mut search = search.map_err(|error| self.lost(&error))?;
        while let Some(found) = search.next().await.map_err(|error| self.lost(&error))? {
            if found.is_ref() {
                self.referrals += 1;
            } else if !found.is_intermediate() {
                let (dn, mut attributes) = decode(found.0).ok_or_else(|| self.garbled())?;
                self.complete_ranges(&dn, &mut attributes).await?;
                let unwritable =
                    |error| Error::stop(format!("cannot keep the search's result in a temporary file: {error}"));
                write_entry(out, &dn, &attributes).map_err(|error| Interruption::Local(unwritable(error)))?;
                self.entries += 1;
            }
        }
        Ok(search.finish().await)
    }

    async fn complete_ranges(&mut self, dn: &str, attributes: &mut Attributes) -> Result<(), Interruption> {
        let (mut index, mut size) = (0, 0);
        while let Some((written, values)) = attributes.get(index) {
            size += values.iter().map(|value| value.len() + written.len()).sum::<usize>();
            if size > limits::ENTRY {
                return Err(Interruption::Local(limits::refuse_size(printable(dn), "the entry", limits::ENTRY)));
            }
            if let Some(asked) = next_slice(written) {
                let ldap = self.ldap.with_timeout(self.options.timeout.0);
                let reply = ldap.search(dn, ldap3::Scope::Base, "(objectClass=*)", [&asked]).await;
                let entry = reply.map_err(|error| self.lost(&error))?.0.into_iter().find_map(|found| decode(found.0));
                attributes.extend(entry.and_then(|(_, reply)| answer(&asked, reply)));
            }
            index += 1;
        }
        Ok(())
    }

    pub async fn close(mut self) {
        // Everything has been read, so a failure here loses nothing.
        let _ = self.ldap.with_timeout(self.options.timeout.0).unbind().await;
    }

    fn lost(&self, error: &LdapError) -> Interruption {
        let cause = if matches!(error, LdapError::Timeout { .. }) { "timed out" } else { "was lost" };
        Interruption::Server(format!("the connection to {} {cause} after {} entries", self.url, self.entries))
    }

    fn garbled(&self) -> Interruption {
        Interruption::Server(format!(
            "{} sent a reply that cannot be decoded, after {} entries",
            self.url, self.entries
        ))
    }

    fn explain(&self, result: &LdapResult) -> String {
        let (url, entries) = (self.url, self.entries);
        match result.rc {
            4 | 11 => format!(
                "{url} stopped at its size limit after {entries} entries; raise the limit for this account, or lower `page_size`"
            ),
            3 => format!("{url} stopped at its time limit after {entries} entries; raise the limit for this account"),
            10 => {
                format!("{url} refers the search to another server, which is not followed; check `endpoint` and `base`")
            }
            32 => format!("{url} has no entry `{}` that this account may see; check `base`", self.options.base),
            code => format!(
                "{url} ended the search after {entries} entries with LDAP result code {code} ({})",
                printable(result.text.trim_end_matches(['\0', '\n']))
            ),
        }
    }
}

fn next_cookie(paging: &Control) -> Option<Vec<u8>> {
    parse_tag(paging.1.val.as_ref()?).ok()?.1.expect_constructed()?.pop()?.expect_primitive()
}

/// ldap3's own decoder panics on a malformed entry and loses the order of its attributes.
fn decode(entry: StructureTag) -> Option<(String, Attributes)> {
    fn named_pair(pair: StructureTag) -> Option<(String, Vec<StructureTag>)> {
        let [name, items] = <[StructureTag; 2]>::try_from(pair.expect_constructed()?).ok()?;
        Some((String::from_utf8(name.expect_primitive()?).ok()?, items.expect_constructed()?))
    }
    let attribute = |pair| {
        let (name, values) = named_pair(pair)?;
        let is_name = !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic() && byte != b':');
        let values = values.into_iter().map(StructureTag::expect_primitive).collect::<Option<_>>()?;
        is_name.then_some((name, values))
    };
    let (dn, attributes) = named_pair(entry)?;
    Some((dn, attributes.into_iter().map(attribute).collect::<Option<_>>()?))
}

fn connector(options: &Options, folder: &Path) -> Result<TlsConnector> {
    let mut builder = TlsConnector::builder();
    // A pinned certificate is compared after the handshake, before the bind.
    let is_pinned = options.fingerprint().is_some();
    builder.danger_accept_invalid_certs(is_pinned).danger_accept_invalid_hostnames(is_pinned);
    if let Some(path) = options.tls.as_ref().and_then(|tls| tls.ca_file.as_ref()) {
        let unusable = |cause: String| Error::config(format!("cannot use the `ca_file` {}: {cause}", path.display()));
        let pem = std::fs::read(folder.join(path)).map_err(|error| unusable(error.to_string()))?;
        let authorities = Certificate::stack_from_pem(&pem).ok().filter(|found| !found.is_empty());
        for authority in authorities.ok_or_else(|| unusable("it holds no PEM certificate".into()))? {
            builder.add_root_certificate(authority);
        }
        builder.disable_built_in_roots(true);
    }
    builder.build().map_err(|error| Error::stop(format!("cannot set up TLS: {error}")))
}

fn connect_error(url: &Url, error: &LdapError) -> Error {
    match error {
        LdapError::NativeTLS { source } => Error::stop(format!(
            "cannot make a trusted TLS connection to {url}: {source}; if its certificate is private, set `tls: {{ ca_file: ... }}`"
        )),
        LdapError::LdapResult { .. } => Error::stop(format!(
            "{url} does not offer StartTLS; use ldaps://, or set `starttls: false` to send the password unencrypted"
        )),
        LdapError::Io { source } => Error::retry(format!("cannot reach {url}: {source}; check `endpoint`")),
        LdapError::Timeout { .. } => {
            Error::retry(format!("{url} did not answer in time; check `endpoint`, or raise `timeout`"))
        }
        _ => Error::retry(format!("{url} closed the connection; check whether its port is for ldap:// or ldaps://")),
    }
}
