//! The schema registry, and the schemas fetched from it. A schema never changes, so each is fetched once.

use std::collections::HashMap;
use std::time::Duration;

use rosterflow_core::plugin::Context;
use rosterflow_core::{Error, Result};
use rosterflow_http::{Client, Method, Redactor, Reply, Settings, StatusCode};
use serde::Deserialize;
use serde_json::Value;

use super::avro::WriterSchema;
use super::shape::Shape;
use crate::options::RegistryOptions;

const SCHEMA_NOT_FOUND: i64 = 40403;
const MOST_REFERENCES: usize = 200;

pub(super) struct Registry {
    client: Client,
    options: RegistryOptions,
    redactor: Redactor,
    /// An `Err` says why messages with that ID cannot be read.
    schemas: HashMap<u32, Result<WriterSchema, String>>,
}

#[derive(Deserialize)]
struct Entry {
    schema: String,
    #[serde(rename = "schemaType")]
    kind: Option<String>,
    references: Option<Vec<Reference>>,
}

#[derive(Clone, Deserialize, PartialEq)]
struct Reference {
    subject: String,
    version: i64,
}

impl Registry {
    pub fn new(options: RegistryOptions, timeout: Duration, context: &Context) -> Result<Self> {
        let client =
            Client::new(&options.url, Settings { tls: options.tls.clone(), timeout, ..Settings::new(context) })?;
        let password = options.password.as_ref().map(|password| password.expose().to_owned());
        let login =
            options.username.as_ref().zip(password.as_ref()).map(|(user, password)| format!("{user}:{password}"));
        Ok(Self {
            client,
            options,
            redactor: Redactor::new(password.into_iter().chain(login)),
            schemas: HashMap::new(),
        })
    }

    /// A schema that [`fetch`](Self::fetch) was asked for.
    pub fn schema(&self, id: u32) -> Result<&WriterSchema, String> {
        self.schemas.get(&id).ok_or_else(|| unknown(id))?.as_ref().map_err(Clone::clone)
    }

    /// Makes sure that the schema is known, or known not to exist. The latter is not remembered: it may yet appear.
    pub async fn fetch(&mut self, id: u32) -> Result<()> {
        if self.schemas.contains_key(&id) {
            return Ok(());
        }
        let reply = self.get(&["schemas", "ids", &id.to_string()]).await?;
        if reply.status == StatusCode::NOT_FOUND {
            return self.confirm_missing(&reply).await;
        }
        let schema = self.assemble(self.entry(reply)?).await?;
        self.schemas.insert(id, schema.ok_or_else(|| format!("schema {id} in the registry is not an Avro schema")));
        Ok(())
    }

    /// The shape of the newest schema for a topic's values, if the registry has one.
    pub async fn latest(&self, topic: &str) -> Result<Option<Shape>> {
        let subject = self.options.subject.clone().unwrap_or_else(|| format!("{topic}-value"));
        let reply = self.get(&["subjects", &subject, "versions", "latest"]).await?;
        if reply.status == StatusCode::NOT_FOUND && self.options.subject.is_none() {
            return Ok(None);
        }
        Ok(self.assemble(self.entry(reply)?).await?.map(|schema| schema.shape))
    }

    /// A proxy or a wrong URL says "not found" to everything, which must not make poison of every message.
    async fn confirm_missing(&self, reply: &Reply) -> Result<()> {
        if serde_json::from_slice::<Value>(&reply.body).is_ok_and(|body| body["error_code"] == SCHEMA_NOT_FOUND) {
            return Ok(());
        }
        let sure_to_exist = match self.schemas.keys().next() {
            Some(id) => self.get(&["schemas", "ids", &id.to_string()]).await?,
            None => self.get(&["subjects"]).await?,
        };
        if sure_to_exist.status.is_success() { Ok(()) } else { Err(self.not_a_registry()) }
    }

    /// Fetches what a schema refers to, each after what it refers to itself, and parses the whole.
    async fn assemble(&self, entry: Entry) -> Result<Option<WriterSchema>> {
        if entry.kind.as_ref().is_some_and(|kind| kind != "AVRO") {
            return Ok(None);
        }
        let (mut seen, mut texts) = (Vec::new(), Vec::new());
        let mut path = vec![entry];
        while let Some(deepest) = path.last_mut() {
            match deepest.references.as_mut().and_then(Vec::pop) {
                None => texts.extend(path.pop().map(|entry| entry.schema)),
                Some(reference) if seen.contains(&reference) => {}
                Some(_) if seen.len() >= MOST_REFERENCES => return Ok(None),
                Some(reference) => {
                    let version = reference.version.to_string();
                    path.push(self.entry(self.get(&["subjects", &reference.subject, "versions", &version]).await?)?);
                    seen.push(reference);
                }
            }
        }
        Ok(texts.split_last().and_then(|(own, references)| WriterSchema::parse(own, references)))
    }

    fn entry(&self, reply: Reply) -> Result<Entry> {
        let reply = reply.check(&self.redactor).map_err(|error| error.within("schema registry"))?;
        serde_json::from_slice(&reply.body).map_err(|_| self.not_a_registry())
    }

    async fn get(&self, path: &[&str]) -> Result<Reply> {
        let mut url = self.options.url.url().clone();
        url.path_segments_mut().map_err(|()| self.not_a_registry())?.pop_if_empty().extend(path);
        let mut request = self.client.request(Method::GET, url);
        if let Some(user) = &self.options.username {
            request = request.basic_auth(user, self.options.password.as_ref().map(|password| password.expose()));
        }
        self.client.send(request).await.map_err(|error| error.within("schema registry"))
    }

    fn not_a_registry(&self) -> Error {
        Error::retry(format!("{} does not answer like a schema registry; check `schema_registry`", self.options.url))
    }
}

fn unknown(id: u32) -> String {
    format!("the registry has no schema {id}")
}
