//! A pipeline file in a scratch folder, and commands that run on it.

use serde_json::Value;

use crate::{Background, Outcome, Scratch};

const PIPELINE: &str = "pipeline.yaml";

/// What the fixtures of all areas share. Each adds its own servers and feeds.
pub struct Fixture {
    pub scratch: Scratch,
    pipeline: Value,
}

impl Fixture {
    /// With no pipeline file yet, for tests that write it as text.
    pub fn new(scratch: Scratch) -> Self {
        Self { scratch, pipeline: Value::Null }
    }

    /// With this as `pipeline.yaml`, in memory if possible.
    pub fn with_pipeline(pipeline: Value) -> Self {
        let fixture = Self { scratch: Scratch::in_memory(), pipeline };
        fixture.save();
        fixture
    }

    /// Sets a key of the pipeline file, by a path with dots. Null removes it.
    #[track_caller]
    pub fn set(&mut self, path: &str, value: impl Into<Value>) {
        assert!(self.pipeline.is_object(), "`set` needs a fixture from `with_pipeline`");
        let (parents, name) = path.rsplit_once('.').unwrap_or(("", path));
        let parent = parents.split_terminator('.').fold(&mut self.pipeline, |node, key| &mut node[key]);
        match value.into() {
            Value::Null => drop(parent.as_object_mut().expect("a map to remove from").remove(name)),
            value => parent[name] = value,
        }
        self.save();
    }

    fn save(&self) {
        self.scratch.write(PIPELINE, format!("{:#}", self.pipeline));
    }

    /// Starts a command, such as `run` or `protege selftest`, on the pipeline.
    #[track_caller]
    pub fn spawn(&self, name: &str, more: &[&str]) -> Background {
        let args: Vec<&str> = name.split(' ').chain([PIPELINE]).chain(more.iter().copied()).collect();
        self.scratch.spawn(&args)
    }

    /// Runs a command on the pipeline to its end. It must not panic.
    #[track_caller]
    pub fn command(&self, name: &str, more: &[&str]) -> Outcome {
        self.spawn(name, more).wait().assert_never_says("panicked")
    }
}
