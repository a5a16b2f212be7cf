//! The `protege` sink, which keeps a controller's users equal to the feed.
//!
//! A posted table replaces every user from its first record ID to its last. So the sink keeps an [`Index`] of the
//! controller, cuts tables that hold no stranger, and reads each span again just before and just after its post.

mod adopt;
mod apply;
mod backup;
mod chunker;
mod claims;
mod columns;
mod config;
mod index;
mod journal_ahead;
mod outline;
mod pins;
mod probe;
mod read;
mod references;
mod resolve;
mod review;
mod step;
mod strangers;
#[cfg(test)]
mod tests;
mod text;
mod verify;
mod write;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use async_trait::async_trait;
use rosterflow_core::config::{Node, Secret};
use rosterflow_core::plugin::{
    Candidate, Change, Columnar, Destination, Finding, Plugin, ReadRequest, Review, Sink, SinkContext, SinkPlugin,
    Stored, Stranger, Target, WriteLog, options_of,
};
use rosterflow_core::{Fields, Result, Value};

pub(crate) use config::Config;

use crate::client::{Client, unless_refused};
use crate::fields::{self, Catalog};
use crate::options::SinkOptions;
use columns::ColumnRound;
use index::Index;
use pins::HiddenPins;
use references::Names;

pub(crate) const PLUGIN: SinkPlugin = SinkPlugin {
    about: Plugin {
        name: "protege",
        summary: "Keeps the users of an ICT Protege WX door controller equal to the feed.",
        options: options_of::<SinkOptions>,
    },
    fields: fields::FIELDS,
    build,
};

struct ProtegeSink(Arc<Config>);

fn build(node: &Node, context: &SinkContext) -> Result<Box<dyn Sink>> {
    Ok(Box::new(ProtegeSink(Arc::new(Config::new(node, context)?))))
}

impl Sink for ProtegeSink {
    fn foresee(&self, wanted: &Fields) -> Result<()> {
        resolve::check_data_rules(&self.0, wanted)
    }

    fn identity(&self, key: &str) -> String {
        self.0.marker.identity(key).into_owned()
    }

    fn shortened_identity(&self, key: &str) -> Option<String> {
        self.0.marker.shortened(key)
    }

    fn destination(&self) -> Result<Destination> {
        Ok(Destination::Target(Box::new(Controller::new(self.0.clone()))))
    }
}

/// One controller, and what is known about it.
struct Controller {
    config: Arc<Config>,
    client: Client,
    index: Index,
    /// What holds until the next read of the whole controller.
    cache: Cache,
    /// What holds until the next read.
    round: Round,
    has_backup: bool,
    /// How often in a row each person's write did not read back.
    strikes: HashMap<String, u32>,
    /// The hidden PINs that were sent to these records and are not confirmed yet.
    sent_pins: HashMap<u32, String>,
    findings: Vec<Finding>,
    reported: HashSet<String>,
}

#[derive(Default)]
struct Cache {
    /// The index holds every user, so that a stream can go on from it.
    is_loaded: bool,
    /// Until the engine takes them.
    strangers: Vec<Stranger>,
    names: HashMap<Catalog, Names>,
    /// How many users the licence allows, once asked.
    licence: Option<u32>,
    has_health: bool,
    lacks_duplicate_check: bool,
}

#[derive(Default)]
struct Round {
    /// The record IDs that were read in this round. `None` if the whole controller was.
    confirmed: Option<HashSet<u32>>,
    /// The index holds only a few users, and knows nothing of the others.
    is_spot_check: bool,
    /// The lists that were read in this round.
    listed: HashSet<Catalog>,
    /// The keys of the people who match each user who could be adopted, and how well.
    suitors: HashMap<u32, BTreeMap<String, adopt::Match>>,
    pins: HiddenPins,
    /// The records that must release a card or PIN in the current plan, and have not done so yet.
    releasing: HashSet<u32>,
    /// The records whose last write the state store has seen confirmed.
    certain: HashSet<u32>,
    /// The records that the current plan leaves to the next, when it will be clear whose PIN they want.
    postponed: HashSet<u32>,
    columns: ColumnRound,
}

/// What is known about a controller, without the means to ask it. It can be used while a call is in flight.
#[derive(Clone, Copy)]
struct View<'a> {
    config: &'a Config,
    index: &'a Index,
    pins: &'a HiddenPins,
}

impl Controller {
    fn new(config: Arc<Config>) -> Self {
        Self {
            client: Client::new(config.connection.clone()),
            index: Index::new(&config),
            config,
            cache: Cache::default(),
            round: Round::default(),
            has_backup: false,
            strikes: HashMap::new(),
            sent_pins: HashMap::new(),
            findings: Vec::new(),
            reported: HashSet::new(),
        }
    }

    fn view(&self) -> View<'_> {
        View { config: &self.config, index: &self.index, pins: &self.round.pins }
    }

    /// Warns of something once, however many rounds find it.
    fn warn(&mut self, message: String) {
        if self.reported.insert(message.clone()) {
            self.findings.push(Finding::warning(message));
        }
    }
}

#[async_trait]
impl Target for Controller {
    fn address(&self) -> String {
        self.config.connection.address()
    }

    fn credentials(&self) -> Option<Secret> {
        let connection = &self.config.connection;
        Some(Secret::new(format!("{}\0{}", connection.username, connection.password.expose())))
    }

    async fn probe(&mut self) -> Result<Vec<Finding>> {
        self.describe().await
    }

    async fn read(&mut self, request: ReadRequest<'_>) -> Result<Vec<Stored>> {
        self.read_requested(request).await
    }

    async fn resolve(&mut self, candidate: &mut Candidate) -> Result<()> {
        self.resolve_candidate(candidate).await
    }

    async fn review(&mut self, changes: &mut [Change]) -> Result<Review> {
        self.review_changes(changes).await
    }

    async fn apply(&mut self, changes: &[Change], log: &dyn WriteLog) -> Result<()> {
        self.apply_changes(changes, log).await
    }

    fn columnar(&mut self) -> Option<&mut dyn Columnar> {
        Some(self)
    }

    fn strangers(&mut self) -> Option<Vec<Stranger>> {
        Some(std::mem::take(&mut self.cache.strangers))
    }

    async fn read_strangers(&mut self, ids: &[String]) -> Result<Vec<Stored>> {
        self.read_unowned(ids).await
    }

    async fn read_names(&mut self) -> Result<()> {
        for catalog in [Catalog::AccessLevels, Catalog::CredentialTypes] {
            if !self.round.listed.contains(&catalog) {
                unless_refused(self.list_names(catalog).await)?;
            }
        }
        Ok(())
    }

    fn with_names(&self, field: &str, value: &Value) -> Option<Value> {
        self.name_references(fields::slot(field)?, value)
    }

    fn findings(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.findings)
    }

    async fn close(&mut self) {
        self.client.close().await;
    }
}
