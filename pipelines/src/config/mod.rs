//! From a pipeline file to a pipeline that the engine can run, finding as many mistakes as possible on the way.

mod assemble;
mod keys;
mod listing;
mod outputs;
mod redact;
mod repair;
mod schema;
mod secret_columns;
mod sinks;
mod sites;

use std::path::{Path, PathBuf};

use rosterflow_core::config::{Content, Located, Node, Position, ProblemKind, Problems};
use rosterflow_core::{Error, Result};
use sha2::{Digest, Sha256};

pub use assemble::Needs;
pub use keys::{Case, State};
pub use listing::Listing;
pub use schema::{case_schema, pipeline_schema, settings_schema, shared_sink_schema, shared_source_schema};

use self::keys::Keys;

/// A pipeline file whose own keys have been read. Its plugins are not built yet.
pub struct PipelineFile {
    path: PathBuf,
    folder: PathBuf,
    secret_files: Vec<PathBuf>,
    root: Node,
    keys: Keys,
    /// The variables that are not set, by the top-level key under which they stand.
    unset: Vec<(String, Error)>,
    mistakes: Result<()>,
}

impl PipelineFile {
    /// Fails only if there is nothing to go on with. Other mistakes are kept, to be reported with those found later.
    pub fn parse(listing: &Listing) -> Result<Self> {
        let folder = listing.path.parent().unwrap_or(Path::new("")).to_owned();
        let mut root = Node::from_yaml(&listing.text)?;
        let Content::Map(entries) = &mut root.content else {
            return Err(Error::config(
                "this is not a pipeline file, which has the keys `name`, `key`, `source` and `sinks`; \
                 `rosterflow init FEED` writes one",
            ));
        };
        let mut unset = Vec::new();
        for (key, node) in entries {
            unset.extend(substitute(node, &folder).err().map(|error| (key.value.clone(), error)));
        }
        let mut problems = Problems::default();
        let keys = repair::parse_leniently(&root, &mut problems).unwrap_or_default();
        for required in ["name", "key", "source", "sinks"] {
            if root.get(required).is_none_or(|node| matches!(node.content, Content::Null)) {
                let position = root.get(required).and_then(|node| node.position);
                problems.add_with_kind(
                    position,
                    ProblemKind::MissingKey(required.into()),
                    format!("`{required}` is missing"),
                );
            }
        }
        let (path, secret_files) = (listing.path.clone(), outputs::secret_files(&listing.text));
        Ok(Self { path, folder, secret_files, root, keys, unset, mistakes: problems.finish() })
    }

    pub fn name(&self) -> &str {
        self.keys.name.as_ref().map_or("", |name| &name.0)
    }

    /// Where history is kept.
    pub fn state(&self) -> State {
        match &self.keys.state {
            Some(State::File(path)) => State::File(self.folder.join(path)),
            Some(database) => database.clone(),
            None => State::File(self.work_folder().join("state.db")),
        }
    }

    pub fn work_folder(&self) -> PathBuf {
        self.folder.join(".rosterflow")
    }

    pub fn metrics_address(&self) -> Option<std::net::SocketAddr> {
        self.keys.metrics.as_ref().map(|metrics| metrics.listen.0)
    }

    /// The text under one of the source's keys, such as its `type`.
    pub fn source_option(&self, key: &str) -> Option<&str> {
        self.keys.source.as_ref()?.get(key)?.as_text()
    }

    /// Whether a sink's rows go to standard output, which a summary must then stay out of.
    pub fn writes_to_stdout(&self) -> bool {
        let sinks = self.keys.sinks.iter().flat_map(Node::entries);
        sinks.filter_map(|(_, sink)| sink.get("path")?.as_text()).any(|path| matches!(path, "-" | "/dev/stdout"))
    }

    pub fn cases(&self) -> &[Case] {
        &self.keys.tests
    }

    /// Fails if the file's own keys are wrong, for a command that builds no plugin.
    pub fn check_own_keys(&self) -> Result<()> {
        let mut problems = Problems::default();
        problems.keep(self.mistakes.clone());
        self.report_unset(|key| matches!(key, "name" | "state"), &mut problems);
        repair::without_echoes(problems)
    }

    /// A hash of what the file says, with its variables filled in. Comments, layout and secrets do not count.
    pub fn digest(&self) -> String {
        let mut hasher = Sha256::new();
        hash(&self.root, false, &mut hasher);
        hex::encode(hasher.finalize())
    }

    fn report_unset(&self, matters: impl Fn(&str) -> bool, problems: &mut Problems) {
        for (_, error) in self.unset.iter().filter(|(key, _)| matters(key)) {
            problems.keep::<()>(Err(error.clone()));
        }
    }

    fn has_unset(&self, key: &str) -> bool {
        self.unset.iter().any(|(under, _)| under == key)
    }
}

fn substitute(node: &mut Node, folder: &Path) -> Result<()> {
    let mut problems = Problems::default();
    node.substitute(folder, &|name| std::env::var(name).ok(), &mut problems);
    problems.finish()
}

fn hash(node: &Node, is_expression: bool, hasher: &mut Sha256) {
    match &node.content {
        Content::Null => hasher.update("~"),
        Content::Scalar { text, .. } => hasher.update(format!("{:?}", redact::without_url_secrets(text))),
        Content::List(items) => {
            hasher.update(format!("[{}", items.len()));
            items.iter().for_each(|item| hash(item, is_expression, hasher));
        }
        Content::Map(entries) => {
            hasher.update(format!("{{{}", entries.len()));
            for (key, value) in entries {
                hasher.update(format!("{:?}", key.value));
                if is_expression || !redact::names_a_secret(&key.value) {
                    hash(value, is_expression || matches!(key.value.as_str(), "fields" | "transforms"), hasher);
                }
            }
        }
    }
}

/// A piece of text that did not come from a YAML file.
pub fn scalar(text: impl Into<String>, position: Option<Position>) -> Node {
    Node { position, content: Content::Scalar { text: text.into(), plain: true } }
}

/// A map that did not come from a YAML file.
pub fn map(entries: impl IntoIterator<Item = (String, Node)>, position: Option<Position>) -> Node {
    let entries = entries.into_iter().map(|(key, node)| (Located { value: key, position }, node));
    Node { position, content: Content::Map(entries.collect()) }
}
