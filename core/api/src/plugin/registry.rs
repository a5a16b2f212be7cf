//! The plugins that a program offers, by the names that pipeline files use.

use std::sync::Arc;

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema};

use super::{Context, Dialect, Sink, SinkContext, Source, Transform};
use crate::config::{Located, Node};
use crate::names::suggestion;
use crate::{Error, Field, Result};

/// What every plugin says about itself.
#[derive(Clone, Copy)]
pub struct Plugin {
    /// Its `type:`, or for a transform its key.
    pub name: &'static str,
    /// One sentence for `rosterflow plugins`.
    pub summary: &'static str,
    /// Its options, as `options_of::<Options>`.
    pub options: fn() -> Schema,
}

/// The JSON Schema of an options type. Its doc comments become the reference for operators.
pub fn options_of<T: JsonSchema>() -> Schema {
    SchemaSettings::draft07()
        .with(|settings| settings.inline_subschemas = true)
        .into_generator()
        .into_root_schema_for::<T>()
}

/// A kind of source.
#[derive(Clone, Copy)]
pub struct SourcePlugin {
    pub about: Plugin,
    /// For a file source: how sure it is, from 0 to 100, that a file with this name and these first bytes is its own.
    pub recognise: Option<fn(&std::path::Path, &[u8]) -> u8>,
    /// Gets the `source:` node without `type` and `delete_when`. `columns` stays, since some sources need it.
    pub build: fn(&Node, &Context) -> Result<Box<dyn Source>>,
}

/// A kind of transform.
#[derive(Clone, Copy)]
pub struct TransformPlugin {
    pub about: Plugin,
    /// Gets the value under the transform's name.
    pub build: fn(&Node, &Context) -> Result<Box<dyn Transform>>,
}

/// A kind of sink.
#[derive(Clone, Copy)]
pub struct SinkPlugin {
    pub about: Plugin,
    /// What `fields:` may name. If empty it may name anything, values keep their types, and the default is every column.
    pub fields: &'static [Field],
    /// Gets the sink's node without the keys that all sinks share, such as `type`, `fields` and `where`.
    pub build: fn(&Node, &SinkContext) -> Result<Box<dyn Sink>>,
}

/// All the plugins of one program.
#[derive(Clone, Default)]
pub struct Registry {
    sources: Vec<SourcePlugin>,
    transforms: Vec<TransformPlugin>,
    sinks: Vec<SinkPlugin>,
    dialect: Option<Arc<dyn Dialect>>,
}

impl Registry {
    pub fn add_source(&mut self, plugin: SourcePlugin) {
        self.sources.push(plugin);
    }

    pub fn add_transform(&mut self, plugin: TransformPlugin) {
        self.transforms.push(plugin);
    }

    pub fn add_sink(&mut self, plugin: SinkPlugin) {
        self.sinks.push(plugin);
    }

    pub fn set_dialect(&mut self, dialect: Arc<dyn Dialect>) {
        self.dialect = Some(dialect);
    }

    pub fn sources(&self) -> &[SourcePlugin] {
        &self.sources
    }

    pub fn transforms(&self) -> &[TransformPlugin] {
        &self.transforms
    }

    pub fn sinks(&self) -> &[SinkPlugin] {
        &self.sinks
    }

    pub fn dialect(&self) -> Result<Arc<dyn Dialect>> {
        self.dialect
            .clone()
            .ok_or_else(|| Error::stop("this program has no expression language; register the sql plugin"))
    }

    pub fn source(&self, name: &Located<String>) -> Result<&SourcePlugin> {
        find(&self.sources, |plugin| plugin.about.name, "source", name)
    }

    pub fn transform(&self, name: &Located<String>) -> Result<&TransformPlugin> {
        find(&self.transforms, |plugin| plugin.about.name, "transform", name)
    }

    pub fn sink(&self, name: &Located<String>) -> Result<&SinkPlugin> {
        find(&self.sinks, |plugin| plugin.about.name, "sink", name)
    }

    /// Builds the source that a node with a `type` describes.
    pub fn build_source(&self, node: &Node, context: &Context) -> Result<Box<dyn Source>> {
        let mut options = node.clone();
        let name = options.remove("type").ok_or_else(|| node.error("a source needs a `type`"))?.parse()?;
        (self.source(&name)?.build)(&options, context)
    }
}

fn find<'a, P>(plugins: &'a [P], name_of: fn(&P) -> &'static str, kind: &str, name: &Located<String>) -> Result<&'a P> {
    plugins.iter().find(|plugin| name_of(plugin) == name.value).ok_or_else(|| {
        name.error(format!(
            "there is no {kind} `{}`{}",
            name.value,
            suggestion(&name.value, plugins.iter().map(name_of))
        ))
    })
}
