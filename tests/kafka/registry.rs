//! A schema registry that holds what a test gives it, and Avro messages written by fastavro.

use std::sync::Arc;

use axum::Router;
use axum::http::{StatusCode, Uri};
use parking_lot::Mutex;
use rosterflow_sim_server::{Listen, Server};
use rosterflow_test_support::{Topic, python, repository, run};
use serde_json::{Value, json};

use super::fixture::Fixture;

pub struct Registry {
    pub server: Server,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// A schema's ID is its place here, counted from 1.
    schemas: Vec<Value>,
    requests: Vec<String>,
}

impl Registry {
    pub fn start() -> Self {
        let state = Arc::new(Mutex::new(State::default()));
        let shared = state.clone();
        let router = Router::new().fallback(async move |uri: Uri| shared.lock().answer(uri.path()));
        Self { server: Server::start(&Listen::default(), router).unwrap(), state }
    }

    /// Adds a schema, which becomes the latest of every subject, and returns its ID.
    pub fn add(&self, schema: &Value) -> usize {
        let schemas = &mut self.state.lock().schemas;
        schemas.push(schema.clone());
        schemas.len()
    }

    pub fn requests_for(&self, id: usize) -> usize {
        self.state.lock().requests.iter().filter(|path| **path == format!("/schemas/ids/{id}")).count()
    }

    /// Writes messages with confluent-kafka. Each is `{key, value}`, and a part `{id, datum}` is written as Avro.
    pub fn produce(&self, fixture: &Fixture, messages: Value) {
        let Topic { name, .. } = &fixture.topic;
        let job = json!({"brokers": fixture.topic.brokers(), "topic": name, "schemas": self.state.lock().schemas, "messages": messages});
        let job = fixture.scratch.write("messages.json", job.to_string());
        run(fixture.scratch.program(python()).arg(repository().join("tests/kafka/produce.py")).arg(job))
            .assert_success();
    }
}

impl State {
    fn answer(&mut self, path: &str) -> (StatusCode, String) {
        self.requests.push(path.to_owned());
        let id = match path.strip_prefix("/schemas/ids/") {
            Some(id) => id.parse().unwrap(),
            None => self.schemas.len(),
        };
        match id.checked_sub(1).and_then(|index| self.schemas.get(index)) {
            Some(schema) => (StatusCode::OK, json!({"id": id, "schema": schema.to_string()}).to_string()),
            None => (StatusCode::NOT_FOUND, json!({"error_code": 40403, "message": "not found"}).to_string()),
        }
    }
}

/// The Avro schema of an `employee`, with further fields.
pub fn person_schema(more: &[Value]) -> Value {
    let types =
        [("id", "long"), ("first_name", "string"), ("last_name", "string"), ("active", "boolean"), ("card", "int")];
    let fields = types.iter().map(|(name, kind)| json!({"name": name, "type": kind})).chain(more.iter().cloned());
    json!({"type": "record", "name": "Person", "namespace": "hr", "fields": fields.collect::<Value>()})
}
