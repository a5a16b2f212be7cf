//! Builds a file's plugins and puts them together.

use std::sync::Arc;

use rosterflow_core::config::{Located, Node, Problems};
use rosterflow_core::plugin::{Context, Feed, Registry, Transform};
use rosterflow_core::{Error, Result};
use rosterflow_engine::{FileVersion, GuardLimits, Job, Pipeline, Safeguards, Settings, SourceSpec};

use super::keys::{Guard, SourceKeys};
use super::sinks::{Configured, Sinks};
use super::{PipelineFile, repair};

/// The parts of a pipeline that a command works with. Variables that only the others use need not be set.
#[derive(Clone, Copy, Eq, PartialEq)]
pub enum Needs {
    Everything,
    /// The source and the transforms. The pipeline has no sinks.
    Source,
    /// The targets, to take a run back.
    Targets,
    /// The expressions, with no feed and no connection.
    Expressions,
}

/// As much of a pipeline as could be built, and what is wrong with its file.
pub struct Assembly {
    /// While there are mistakes, this serves only to look for more.
    pub job: Option<Job>,
    pub mistakes: Problems,
    pub sinks: Vec<Configured>,
}

impl Assembly {
    /// The pipeline, if the file has no mistakes.
    pub fn finish(self) -> Result<Job> {
        repair::without_echoes(self.mistakes)?;
        self.job.ok_or_else(|| Error::config("the pipeline could not be built"))
    }
}

impl PipelineFile {
    pub async fn assemble(&self, registry: &Arc<Registry>, needs: Needs) -> Assembly {
        let mut mistakes = Problems::default();
        mistakes.keep(self.mistakes.clone());
        let mut settings = self.settings(&mut mistakes);
        settings.secret_columns = super::secret_columns::secret_columns(self, registry);
        let context = self.context(registry);
        let source = self.keys.source.as_ref().and_then(|node| build_source(node, &context, &mut mistakes));
        let endless = source.as_ref().is_some_and(|spec| spec.source.is_endless());
        settings.feed = self.feed(endless, &mut mistakes);
        let transforms: Vec<_> =
            self.keys.transforms.iter().map(|node| build_transform(node, &context, &mut mistakes)).collect();
        let (leavers, connects) = (self.keys.leavers.unwrap_or_default(), needs != Needs::Expressions);
        let mut safeguards = self.safeguards(&mut mistakes);
        let mut builder = Sinks {
            context: &context,
            version: safeguards.version,
            previous_names: self.root.get("previous_names"),
            feed: settings.feed,
            endless,
            leavers,
            connects,
            configured: Vec::new(),
            safeguards: Default::default(),
        };
        let mut sinks = match self.keys.sinks.as_ref().filter(|_| needs != Needs::Source) {
            Some(node) => builder.build(node, &mut mistakes).await,
            None => Vec::new(),
        };
        // Past a transform that could not be built the columns are unknown, so checking ends there.
        if transforms.iter().any(Option::is_none) {
            sinks.clear();
        }
        let transforms = transforms.into_iter().map_while(|transform| transform).collect();

        safeguards.sinks = builder.safeguards;
        self.check_outputs(&mut mistakes);

        let is_clean = mistakes.is_empty();
        let matters = |key: &str| match key {
            "source" => matches!(needs, Needs::Everything | Needs::Source) || !is_clean,
            "sinks" => matches!(needs, Needs::Everything | Needs::Targets) || (!is_clean && needs != Needs::Source),
            "state" | "metrics" => matches!(needs, Needs::Everything | Needs::Targets) || !is_clean,
            _ => true,
        };
        self.report_unset(matters, &mut mistakes);
        let source = source.filter(|_| self.keys.key.is_some() && !(self.has_unset("source") && matters("source")));
        let dialect = mistakes.keep(registry.dialect());
        let pipeline =
            source.zip(dialect).map(|(source, dialect)| Pipeline { settings, source, transforms, sinks, dialect });
        let job = pipeline.map(|pipeline| {
            let mut job = Job::new(pipeline);
            job.safeguards = safeguards;
            job
        });
        Assembly { job, mistakes, sinks: builder.configured }
    }

    pub fn context(&self, registry: &Arc<Registry>) -> Context {
        Context {
            pipeline: self.keys.name.as_ref().map_or("unnamed", |name| &name.0).to_owned(),
            key: self.keys.key.as_ref().map(|key| key.value.clone()).unwrap_or_default(),
            zone: self.keys.timezone.clone().map_or(jiff::tz::TimeZone::UTC, |zone| zone.0),
            folder: self.folder.clone(),
            registry: registry.clone(),
        }
    }

    fn settings(&self, mistakes: &mut Problems) -> Settings {
        let keys = &self.keys;
        let defaults = Settings::new(self.name(), keys.key.clone().unwrap_or_else(|| "".into()));
        let Guard { max_percent, max_changed_percent, min_people, window } = keys.guard.unwrap_or_default();
        for (key, share) in [("max_percent", max_percent), ("max_changed_percent", max_changed_percent)] {
            if !(0.0..=100.0).contains(&share) {
                let position = self.root.get("guard").and_then(|guard| guard.get(key)?.position);
                mistakes.add(position, "expected a share from 0 to 100");
            }
        }
        if let Some(refresh) = keys.refresh.as_ref().filter(|refresh| refresh.value.0.is_zero()) {
            mistakes.add(refresh.position, "expected a time longer than zero");
        }
        Settings {
            zone: keys.timezone.clone().map_or(defaults.zone.clone(), |zone| zone.0),
            guard: GuardLimits { max_percent, min_people, window },
            retry: keys.retry.unwrap_or(defaults.retry),
            unreadable_keys: keys.unreadable_keys.unwrap_or(defaults.unreadable_keys),
            work_folder: self.work_folder(),
            rejects: keys.rejects.as_ref().map(|path| self.folder.join(path)),
            memory_limit: keys.memory_limit.map_or(defaults.memory_limit, |size| size.0),
            retention: keys.retention.map_or(defaults.retention, |time| time.0),
            refresh: keys.refresh.as_ref().map_or(defaults.refresh, |time| time.value.0),
            ..defaults
        }
    }

    fn safeguards(&self, mistakes: &mut Problems) -> Safeguards {
        let (keys, mut safeguards) = (&self.keys, Safeguards::default());
        match &keys.version {
            None | Some(Located { value: 1, .. }) => {}
            Some(Located { value: 2, .. }) => safeguards.version = FileVersion::Two,
            Some(other) => {
                mistakes.add(other.position, "this rosterflow knows the versions 1 and 2; write `version: 2`")
            }
        }
        safeguards.max_changed_percent = keys.guard.unwrap_or_default().max_changed_percent;
        safeguards.previous_names =
            keys.previous_names.iter().flat_map(|names| &names.0).map(|name| name.0.clone()).collect();
        safeguards.previous_key.clone_from(&keys.previous_key);
        safeguards
    }

    fn feed(&self, endless: bool, mistakes: &mut Problems) -> Feed {
        match &self.keys.feed {
            Some(Located { value: Feed::Snapshot, position }) if endless => {
                mistakes.add(*position, "a stream never ends, so it cannot list everyone; write `feed: changes`");
                Feed::Changes
            }
            Some(feed) => feed.value,
            None if endless => Feed::Changes,
            None => Feed::Snapshot,
        }
    }
}

fn build_source(node: &Node, context: &Context, mistakes: &mut Problems) -> Option<SourceSpec> {
    let names = context.registry.sources().iter().map(|plugin| plugin.about.name);
    let plugin = mistakes.keep(plugin_name(node, "source", names).and_then(|name| context.registry.source(&name)))?;
    let mut options = node.clone();
    repair::correct_shared_keys(&mut options, SourceKeys::NAMES, &(plugin.about.options)(), mistakes);
    let shared: SourceKeys =
        repair::parse_leniently(&repair::split_off(&mut options.clone(), SourceKeys::NAMES), mistakes)?;
    repair::split_off(&mut options, &["type", "delete_when"]);
    let source = repair::build_leniently(&options, mistakes, |options| (plugin.build)(options, context))?;
    Some(SourceSpec { source, columns: shared.columns, delete_when: shared.delete_when })
}

/// The `type` of a source or a sink.
pub fn plugin_name<'a>(node: &Node, what: &str, names: impl Iterator<Item = &'a str>) -> Result<Located<String>> {
    let choice = || names.collect::<Vec<_>>().join(", ");
    node.get("type").ok_or_else(|| node.error(format!("a {what} needs a `type`; choose from {}", choice())))?.parse()
}

fn build_transform(node: &Node, context: &Context, mistakes: &mut Problems) -> Option<Box<dyn Transform>> {
    let [(name, options)] = node.entries() else {
        let position = node.entries().get(1).map_or(node.position, |(second, _)| second.position);
        mistakes.add(position, "each transform is one `- NAME: ...` entry, such as `- filter: status = 'Active'`");
        return None;
    };
    let plugin = mistakes.keep(context.registry.transform(name))?;
    repair::build_leniently(options, mistakes, |options| (plugin.build)(options, context))
}
