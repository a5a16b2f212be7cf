//! The `kafka` source.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use async_trait::async_trait;
use futures::StreamExt;
use rosterflow_core::config::{Node, Problems};
use rosterflow_core::convert::Columns;
use rosterflow_core::plugin::{Context, Finding, Reading, Severity, Source};
use rosterflow_core::stream::{Completeness, Item, ItemStream};
use rosterflow_core::text::count;
use rosterflow_core::{Error, Result};

use crate::client::blocking;
use crate::columns::Evidence;
use crate::consumer::{Identity, Manner, Subscription};
use crate::dead_letters::DeadLetters;
use crate::decode::{Decoder, Rows};
use crate::options::{SourceOptions, check_topic};
use crate::sample::Sample;
use crate::settings::{self, Cluster, Written};
use crate::stream::Decoding;

const SAMPLE_SIZE: usize = 1000;
const WIDER_SAMPLE_SIZE: usize = 100_000;
const EMPTY_TOPIC_WAIT: Duration = Duration::from_millis(500);
const INSTANCE_ID: &str = "group.instance.id";

pub(crate) fn build(node: &Node, context: &Context) -> Result<Box<dyn Source>> {
    let options: SourceOptions = node.parse()?;
    let mut problems = Problems::default();
    for topic in [&options.topic].into_iter().chain(&options.dead_letter_topic) {
        problems.keep(check_topic(topic));
    }
    if let Some(same) = options.dead_letter_topic.as_ref().filter(|topic| topic.value == options.topic.value) {
        problems.add(same.position, "dead letters in the topic that is read would be read again; name another");
    }
    if let Some(group) = options.group.as_ref().filter(|group| group.value.is_empty()) {
        problems.add(group.position, "the group's name cannot be empty");
    }
    let written = Written {
        node,
        brokers: &options.brokers.0,
        tls: options.tls.as_ref(),
        sasl: options.sasl.as_ref(),
        properties: options.properties.as_ref(),
        timeout: options.timeout.0,
    };
    let cluster = problems.keep(Cluster::new(&written, settings::CONSUMER, context));
    let decoder = problems.keep(Decoder::new(&options, node, context));
    problems.finish()?;
    let (cluster, decoder) = cluster.zip(decoder).ok_or_else(|| node.error("these options cannot be used"))?;
    Ok(Box::new(Topic {
        cluster,
        decoder,
        name: options.topic.value.into(),
        group: options.group.map_or_else(|| context.pipeline.clone(), |group| group.value).into(),
        key: context.key.clone(),
        declared: options.columns,
        dead_letter_topic: options.dead_letter_topic.map(|topic| topic.value),
        identities: context.path(".rosterflow/kafka"),
        detected: None,
    }))
}

struct Topic {
    cluster: Cluster,
    decoder: Decoder,
    name: Arc<str>,
    group: Arc<str>,
    key: String,
    declared: Columns,
    dead_letter_topic: Option<String>,
    identities: PathBuf,
    detected: Option<DetectedTopic>,
}

/// What a look at the topic has found.
struct DetectedTopic {
    schema: SchemaRef,
    /// `None` if there is no such topic.
    partitions: Option<Vec<i32>>,
    findings: Vec<Finding>,
    /// No message or schema has shown a column.
    is_blind: bool,
    /// A larger sample would show no more.
    is_final: bool,
    is_empty: bool,
    /// Some columns were taken on trust, so no message may be read with them.
    is_assumed: bool,
}

impl DetectedTopic {
    /// An empty topic has nothing to check names against, and a run that should end has nothing to read in it.
    fn assume(&mut self, missing: &[String]) -> Option<SchemaRef> {
        let new: BTreeSet<&String> = missing.iter().filter(|name| self.schema.index_of(name).is_err()).collect();
        if !self.is_empty || new.is_empty() {
            return None;
        }
        if !std::mem::replace(&mut self.is_assumed, true) {
            self.findings.push(Finding::warning("the topic is empty, so only the names under `columns` were checked"));
        }
        let new = new.into_iter().map(|name| Arc::new(Field::new(name, DataType::Utf8, true)));
        self.schema = Arc::new(Schema::new(self.schema.fields().iter().cloned().chain(new).collect::<Vec<_>>()));
        Some(self.schema.clone())
    }
}

impl Topic {
    async fn detect_schema(&mut self, size: usize) -> Result<DetectedTopic> {
        let (cluster, group, name) = (self.cluster.clone(), self.group.clone(), self.name.clone());
        let sample = blocking(move || Sample::take(&cluster, &group, &name, size)).await?;
        self.decoder.prepare(&sample.messages, Some(self.cluster.timeout)).await?;
        let latest = self.decoder.latest_row(&self.name, self.cluster.timeout).await?;
        let evidence = Evidence::gather(&sample.messages, &self.decoder, latest);
        let findings = self.remarks(&sample, &evidence);
        Ok(DetectedTopic {
            schema: evidence.schema(&self.declared, &self.key),
            partitions: sample.partitions,
            findings,
            is_blind: evidence.is_empty(),
            is_empty: sample.messages.is_empty() && evidence.is_empty(),
            is_assumed: false,
            is_final: sample.whole || size == WIDER_SAMPLE_SIZE,
        })
    }

    async fn first_messages(&mut self) -> Result<DetectedTopic> {
        let warnings = self.findings().into_iter().filter(|finding| finding.severity == Severity::Warning);
        warnings.for_each(|finding| tracing::warn!("{}", finding.message));
        tracing::warn!("waiting for the first message in `{}`, since `columns` does not list every column", self.name);
        loop {
            tokio::time::sleep(EMPTY_TOPIC_WAIT).await;
            let detected = self.detect_schema(SAMPLE_SIZE).await?;
            if !detected.is_blind {
                return Ok(detected);
            }
        }
    }

    fn remarks(&self, sample: &Sample, evidence: &Evidence) -> Vec<Finding> {
        let name = &self.name;
        let mut findings = vec![match &sample.partitions {
            Some(found) => {
                Finding::note(format!("`{name}` has {}", count(found.len() as u64, "partition", "partitions")))
            }
            None => Finding::warning(format!("there is no topic `{name}` yet")),
        }];
        if let Some(reason) = evidence.first_poison.as_ref().filter(|_| evidence.is_empty()) {
            findings.push(Finding::warning(format!("no sampled message of `{name}` can be read: {reason}")));
        }
        if evidence.has_envelopes() {
            findings.push(Finding::warning("the messages look like change events; add `envelope: debezium`"));
        }
        findings
    }

    /// A worker that cannot keep a name still works; it only takes longer to get its partitions back after a crash.
    fn identity(&self) -> Option<Identity> {
        Identity::claim(&self.identities, &self.group, &self.name)
            .inspect_err(|error| {
                tracing::info!("cannot keep this worker's name in {}: {error}", self.identities.display())
            })
            .ok()
    }
}

#[async_trait]
impl Source for Topic {
    fn is_endless(&self) -> bool {
        true
    }

    fn needs_connection(&self) -> bool {
        true
    }

    async fn schema(&mut self) -> Result<SchemaRef> {
        let detected = self.detect_schema(SAMPLE_SIZE).await?;
        Ok(self.detected.insert(detected).schema.clone())
    }

    async fn widen(&mut self, missing: &[String], may_wait: bool) -> Result<Option<SchemaRef>> {
        let Some(&DetectedTopic { is_blind, is_final, .. }) = self.detected.as_ref() else { return Ok(None) };
        let detected = match (is_final, is_blind && may_wait) {
            (false, _) => self.detect_schema(WIDER_SAMPLE_SIZE).await?,
            (true, true) => self.first_messages().await?,
            (true, false) => return Ok(self.detected.as_mut().and_then(|detected| detected.assume(missing))),
        };
        Ok(Some(self.detected.insert(detected).schema.clone()))
    }

    fn findings(&self) -> Vec<Finding> {
        self.detected.iter().flat_map(|detected| detected.findings.clone()).collect()
    }

    async fn read(mut self: Box<Self>, reading: Reading) -> Result<ItemStream> {
        let DetectedTopic { mut schema, partitions, is_assumed, .. } = match self.detected.take() {
            Some(detected) => detected,
            None => self.detect_schema(SAMPLE_SIZE).await?,
        };
        if partitions.is_none() && (reading.until_idle || reading.dry_run) {
            return Err(Error::stop(format!(
                "there is no topic `{}` at {}; check `topic`",
                self.name, self.cluster.brokers
            )));
        }
        if is_assumed {
            return Ok(futures::stream::iter([Ok(Item::End(Completeness::Complete))]).boxed());
        }
        if let Some(columns) = &reading.columns {
            schema = schema.project(columns)?.into();
        }

        let mut config = self.cluster.consumer(&self.group);
        let identity = if reading.dry_run || self.cluster.has(INSTANCE_ID) { None } else { self.identity() };
        if let Some(identity) = &identity {
            config.set(INSTANCE_ID, &identity.name);
        } else if reading.dry_run || config.get(INSTANCE_ID) == Some("") {
            config.remove(INSTANCE_ID);
        }
        let dead_letter_topic = self.dead_letter_topic.take().filter(|_| !reading.dry_run);
        let session_timeout = self.cluster.session_timeout();
        let longest_silence = self.cluster.timeout + 3 * session_timeout;
        let Reading { until_idle, dry_run, meter, .. } = reading;
        let manner = Manner { until_idle, dry_run, keeps_headers: dead_letter_topic.is_some(), longest_silence };
        let (topic, partitions) = (self.name.clone(), partitions.unwrap_or_default());
        let (session, deliveries) =
            Subscription { config, topic, partitions, session_timeout, manner, identity, meter }.start()?;

        let decoding = Decoding {
            dead_letters: dead_letter_topic.map(|topic| DeadLetters::new(self.cluster.clone(), topic)),
            decoder: self.decoder,
            rows: Rows::new(schema, &self.key, self.group, self.name),
            patience: until_idle.then_some(longest_silence),
        };
        Ok(decoding.start(session, deliveries))
    }
}
