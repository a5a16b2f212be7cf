//! The `ldap` source as a plugin.
//!
//! Any entry may bring a new attribute, so the columns are known only when the search has ended. The entries are
//! therefore copied into a private, nameless LDIF file, which is then read like any other.

use std::io::BufWriter;
use std::path::PathBuf;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use rosterflow_core::config::Node;
use rosterflow_core::plugin::{Context, Finding, Plugin, Reading, Source, SourcePlugin, options_of};
use rosterflow_core::stream::ItemStream;
use rosterflow_core::text::count;
use rosterflow_core::{Error, Result};
use rosterflow_input::{Location, file_source};
use url::Url;

use super::client::{Client, Interruption};
use super::options::Options;
use crate::ldif::{Feed, Naming};
use crate::table::TableOptions;

pub(crate) const PLUGIN: SourcePlugin = SourcePlugin {
    about: Plugin {
        name: "ldap",
        summary: "Searches a live directory, such as Active Directory or OpenLDAP.",
        options: options_of::<Options>,
    },
    recognise: None,
    build,
};

/// `*` leaves out operational attributes, and to OpenLDAP these are such.
const USUAL_ATTRIBUTES: [&str; 5] = ["*", "memberOf", "entryUUID", "createTimestamp", "modifyTimestamp"];

struct LdapSource {
    options: Options,
    url: Url,
    key: String,
    folder: PathBuf,
    copy: Option<Box<dyn Source>>,
}

fn build(node: &Node, context: &Context) -> Result<Box<dyn Source>> {
    let options: Options = node.parse()?;
    let url = options.check(node)?;
    Ok(Box::new(LdapSource { options, url, key: context.key.clone(), folder: context.folder.clone(), copy: None }))
}

fn attributes(options: &Options, key: &str) -> Vec<String> {
    let listed = options.attributes.0.iter().map(String::as_str);
    let usual = USUAL_ATTRIBUTES.into_iter().filter(|_| options.attributes.0.is_empty());
    let needed = options.columns.keys().map(String::as_str).chain([key, "objectClass"]);
    let mut names: Vec<String> =
        listed.chain(usual).chain(needed).filter(|name| !name.is_empty()).map(str::to_lowercase).collect();
    names.sort();
    names.dedup();
    names
}

async fn search(options: &Options, url: &Url, key: &str, folder: &std::path::Path) -> Result<Box<dyn Source>> {
    let unwritable = |error| Error::stop(format!("cannot keep the search's result in a temporary file: {error}"));
    let mut copy = BufWriter::new(tempfile::tempfile().map_err(unwritable)?);
    let mut client = Client::connect(options, url, folder).await?;
    let shortfall = match client.copy(&attributes(options, key), &mut copy).await {
        Ok(()) => None,
        Err(Interruption::Server(reason)) if client.entries > 0 => Some(reason),
        Err(Interruption::Server(reason)) => return Err(Error::stop(reason)),
        Err(Interruption::Local(error)) => return Err(error),
    };
    let (entries, referrals) = (client.entries, client.referrals);
    client.close().await;
    if entries == 0 {
        return Err(Error::stop(format!(
            "the search of {url} is empty; check `base`, `filter` and what the account may see"
        )));
    }
    let protection = match url.scheme() {
        "ldaps" => "over TLS",
        _ if options.uses_starttls(url) => "over StartTLS",
        _ => "without encryption",
    };
    let mut findings = vec![Finding::note(format!("{url}: {} {protection}", count(entries, "entry", "entries")))];
    if referrals > 0 {
        findings.push(Finding::note(format!("{url}: {} not followed", count(referrals, "referral", "referrals"))));
    }
    let file = copy.into_inner().map_err(|error| unwritable(error.into_error()))?;
    let table_options = TableOptions {
        key: key.into(),
        columns: options.columns.clone(),
        object_classes: options.object_class.0.clone(),
    };
    let feed = Feed { table_options, encoding: None, naming: Naming::Dns, findings, shortfall };
    Ok(file_source(Location::of_copy(url.as_str(), file), |listing| feed.detect_schema(listing)))
}

#[async_trait]
impl Source for LdapSource {
    fn needs_connection(&self) -> bool {
        true
    }

    async fn schema(&mut self) -> Result<SchemaRef> {
        let copy = match self.copy.take() {
            Some(copy) => copy,
            None => search(&self.options, &self.url, &self.key, &self.folder).await?,
        };
        self.copy.insert(copy).schema().await
    }

    fn findings(&self) -> Vec<Finding> {
        self.copy.as_ref().map(|copy| copy.findings()).unwrap_or_default()
    }

    fn expected_rows(&self) -> Option<u64> {
        self.copy.as_ref()?.expected_rows()
    }

    async fn read(self: Box<Self>, reading: Reading) -> Result<ItemStream> {
        let Self { options, url, key, folder, copy } = *self;
        let copy = match copy {
            Some(copy) => copy,
            None => search(&options, &url, &key, &folder).await?,
        };
        copy.read(reading).await
    }
}
