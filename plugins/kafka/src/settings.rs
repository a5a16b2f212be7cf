//! From options to librdkafka's settings: defaults, then the user's `properties`, then what the promises fix.

use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use rdkafka::types::RDKafkaConfRes;
use rosterflow_core::Result;
use rosterflow_core::config::{Content, Located, Node, Problems};
use rosterflow_core::plugin::Context;

use crate::options::{Form, SaslOptions, ShortOr, TlsOptions};

/// A setting that users cannot change, and why.
pub(crate) struct Fixed {
    name: &'static str,
    value: &'static str,
    reason: &'static str,
}

const fn fixed(name: &'static str, value: &'static str, reason: &'static str) -> Fixed {
    Fixed { name, value, reason }
}

const COMMITS: &str = "an offset is committed only after its event is stored";
const DELIVERY: &str = "every message must be confirmed, once and in order";

pub(crate) const CONSUMER: &[Fixed] = &[
    fixed("enable.auto.commit", "false", COMMITS),
    fixed("enable.auto.offset.store", "false", COMMITS),
    fixed("isolation.level", "read_committed", "an aborted transaction must not reach a door"),
    fixed("enable.partition.eof", "true", "it tells when the topic has been read to its end"),
];

pub(crate) const PRODUCER: &[Fixed] = &[
    fixed("enable.idempotence", "true", DELIVERY),
    fixed("acks", "all", DELIVERY),
    fixed("delivery.report.only.error", "false", DELIVERY),
];

/// Settings that have no place under `properties`, whatever their value.
const REFUSED: [(&str, &str); 6] = [
    ("bootstrap.servers", "use `brokers`"),
    ("metadata.broker.list", "use `brokers`"),
    ("group.id", "use `group`"),
    ("auto.commit.enable", COMMITS),
    ("request.required.acks", DELIVERY),
    ("transactional.id", "rosterflow does not write in transactions"),
];

const MECHANISMS: [&str; 3] = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"];
const SESSION_TIMEOUT: Duration = Duration::from_secs(10);

/// The options that the source and the sink share.
pub(crate) struct Written<'a> {
    pub node: &'a Node,
    pub brokers: &'a [String],
    pub tls: Option<&'a ShortOr<bool, TlsOptions>>,
    pub sasl: Option<&'a SaslOptions>,
    pub properties: Option<&'a Node>,
    pub timeout: Duration,
}

/// How to reach one cluster. It holds passwords, so it has no `Debug`.
#[derive(Clone)]
pub(crate) struct Cluster {
    pub brokers: String,
    pub timeout: Duration,
    given: ClientConfig,
}

impl Cluster {
    pub fn new(written: &Written, fixed: &[Fixed], context: &Context) -> Result<Self> {
        let mut problems = Problems::default();
        let brokers = written.brokers.join(",");
        if brokers.trim_matches([' ', ',']).is_empty() || brokers.contains('@') {
            problems.keep::<()>(Err(written.node.error_at("brokers", "expected one or more brokers as `host:port`")));
        }
        crate::start_openssl();
        let mut given = ClientConfig::new();
        given.set("bootstrap.servers", &brokers).set("client.id", format!("rosterflow-{}", context.pipeline));
        problems.keep(secure(&mut given, written, context));
        if let Some(properties) = written.properties {
            if !matches!(properties.content, Content::Map(_) | Content::Null) {
                problems.add(properties.position, "expected `key: value` pairs");
            }
            for (name, value) in properties.entries() {
                if let Some(value) = problems.keep(property(name, value, fixed)) {
                    given.set(&name.value, value);
                }
            }
        }
        problems.finish()?;
        Ok(Self { brokers, timeout: written.timeout, given })
    }

    /// Whether the user has set this under `properties`.
    pub fn has(&self, name: &str) -> bool {
        self.given.get(name).is_some()
    }

    pub fn session_timeout(&self) -> Duration {
        let longest_gap = self.millis("max.poll.interval.ms").unwrap_or(SESSION_TIMEOUT);
        self.millis("session.timeout.ms").unwrap_or(SESSION_TIMEOUT.min(longest_gap))
    }

    fn millis(&self, name: &str) -> Option<Duration> {
        self.given.get(name)?.parse().ok().map(Duration::from_millis)
    }

    pub fn consumer(&self, group: &str) -> ClientConfig {
        let session = self.session_timeout().as_millis();
        let mut defaults = vec![
            ("auto.offset.reset", "earliest".to_owned()),
            // A broker answers as soon as it has a message; this only bounds how long a resume or a seek waits.
            ("fetch.wait.max.ms", "100".to_owned()),
            ("fetch.error.backoff.ms", "100".to_owned()),
            // A small queue that is refilled promptly keeps up with a backlog in little memory.
            ("queued.min.messages", "30000".to_owned()),
            ("queued.max.messages.kbytes", "16384".to_owned()),
            ("fetch.queue.backoff.ms", "5".to_owned()),
            // Some brokers ignore the size that a fetch asks for. This still refuses a TLS alert read as a length.
            ("receive.message.max.bytes", "300000000".to_owned()),
            ("topic.metadata.refresh.interval.ms", "10000".to_owned()),
            // Polling never stops, and this is also how long a rebalance may wait for a member that has hung.
            ("max.poll.interval.ms", (session + 5000).to_string()),
        ];
        // Under the newer protocol these belong to the broker.
        if self.given.get("group.protocol") != Some("consumer") {
            defaults.push(("session.timeout.ms", session.to_string()));
            defaults.push(("heartbeat.interval.ms", (session / 10).clamp(1, 1000).to_string()));
        }
        let mut config = self.layered(&defaults, CONSUMER);
        config.set("group.id", group);
        config
    }

    /// For a client that only asks about topics, and creates none.
    pub fn observer(&self) -> ClientConfig {
        self.layered(&[], &[fixed("allow.auto.create.topics", "false", "looking changes nothing")])
    }

    pub fn producer(&self) -> ClientConfig {
        let defaults = [
            // Java's choice of partition, so that a person's messages stay together whoever writes them.
            ("partitioner", "murmur2_random".to_owned()),
            ("message.timeout.ms", self.timeout.as_millis().clamp(100, 900_000).to_string()),
            ("queue.buffering.max.kbytes", "65536".to_owned()),
            ("linger.ms", "2".to_owned()),
        ];
        self.layered(&defaults, PRODUCER)
    }

    fn layered(&self, defaults: &[(&str, String)], fixed: &[Fixed]) -> ClientConfig {
        let mut config = self.given.clone();
        let shared = [("reconnect.backoff.max.ms", "2000".to_owned()), ("socket.keepalive.enable", "true".to_owned())];
        for (name, value) in defaults.iter().chain(&shared).filter(|(name, _)| !self.has(name)) {
            config.set(*name, value);
        }
        for Fixed { name, value, .. } in fixed {
            config.set(*name, *value);
        }
        config.set_log_level(if self.has("debug") { RDKafkaLogLevel::Debug } else { RDKafkaLogLevel::Warning });
        config
    }
}

/// Checks one entry of `properties`. No message repeats the value, which may be a password.
fn property<'a>(name: &Located<String>, node: &'a Node, fixed: &[Fixed]) -> Result<&'a str> {
    let value = node.as_text().ok_or_else(|| node.error("expected a single value"))?;
    let setting = name.value.as_str();
    // librdkafka also takes its topic settings with this prefix.
    let bare = setting.strip_prefix("topic.").unwrap_or(setting);
    if let Some((_, reason)) = REFUSED.iter().find(|(refused, _)| *refused == bare) {
        return Err(name.error(format!("`{setting}` cannot be set here: {reason}")));
    }
    if let Some(fixed) = fixed.iter().find(|fixed| fixed.name == bare && !fixed.value.eq_ignore_ascii_case(value)) {
        return Err(name.error(format!("`{setting}` is always {}: {}", fixed.value, fixed.reason)));
    }
    if (bare, value) == ("partitioner", "random") {
        return Err(
            node.error("a person's messages must stay in one partition; choose a partitioner that uses the key")
        );
    }
    match ClientConfig::new().set(setting, value).create_native_config() {
        Ok(_) => Ok(value),
        Err(KafkaError::ClientConfig(RDKafkaConfRes::RD_KAFKA_CONF_UNKNOWN, ..)) => {
            Err(name.error(format!("librdkafka has no property `{setting}`")))
        }
        Err(_) => Err(node.error(format!("librdkafka does not take this value for `{setting}`"))),
    }
}

fn secure(config: &mut ClientConfig, written: &Written, context: &Context) -> Result<()> {
    let tls = match written.tls.map(ShortOr::read).transpose()? {
        None | Some(Form::Short(false)) => None,
        Some(Form::Short(true)) => Some(TlsOptions::default()),
        Some(Form::Map(tls)) => Some(tls),
    };
    if let Some(tls) = &tls {
        let files = [
            ("ssl.ca.location", &tls.ca_file),
            ("ssl.certificate.location", &tls.cert_file),
            ("ssl.key.location", &tls.key_file),
        ];
        for (setting, path) in files.into_iter().filter_map(|(setting, path)| Some((setting, path.as_ref()?))) {
            let path = context.path(path);
            if !path.exists() {
                return Err(written.node.error_at("tls", format!("there is no file {}", path.display())));
            }
            config.set(setting, path.to_string_lossy());
        }
        if let Some(password) = &tls.key_password {
            config.set("ssl.key.password", password.expose());
        }
    }
    if let Some(sasl) = written.sasl {
        config.set("sasl.mechanism", sasl.mechanism.as_ref().map_or(Ok(MECHANISMS[0]), mechanism)?);
        config.set("sasl.username", &sasl.username).set("sasl.password", sasl.password.expose());
    }
    let protocol = match (written.sasl.is_some(), tls.is_some()) {
        (false, false) => "plaintext",
        (false, true) => "ssl",
        (true, false) => "sasl_plaintext",
        (true, true) => "sasl_ssl",
    };
    config.set("security.protocol", protocol);
    Ok(())
}

fn mechanism(written: &Located<String>) -> Result<&'static str> {
    let wanted = written.value.to_uppercase().replace('_', "-");
    let known = MECHANISMS.into_iter().find(|known| *known == wanted);
    known.ok_or_else(|| written.error(format!("expected one of {}", MECHANISMS.join(", "))))
}
