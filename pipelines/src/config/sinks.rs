//! Builds the entries under `sinks:`.

use std::collections::BTreeMap;
use std::sync::Arc;

use rosterflow_core::config::{Content, Located, Node, ProblemKind, Problems};
use rosterflow_core::plugin::{Context, Destination, Feed, Leavers, Sink, SinkContext, SinkPlugin};
use rosterflow_core::{Error, Field, Result, Role};
use rosterflow_engine::mapping::mapped_names;
use rosterflow_engine::{FileVersion, SinkSafeguards, SinkSpec, Site};

use super::assemble::plugin_name;
use super::keys::{SinkKeys, Zone};
use super::{repair, sites};

/// What all the sinks of a pipeline are built with.
pub struct Sinks<'a> {
    pub context: &'a Context,
    pub version: FileVersion,
    pub previous_names: Option<&'a Node>,
    pub feed: Feed,
    pub endless: bool,
    pub leavers: Leavers,
    /// If not, an endpoint that comes from an unset variable is of no concern.
    pub connects: bool,
    pub configured: Vec<Configured>,
    pub safeguards: BTreeMap<String, SinkSafeguards>,
}

/// What a sink, or a fleet's site, was built from.
pub struct Configured {
    /// `SINK` or `SINK/SITE`.
    pub name: String,
    pub kind: &'static str,
    pub options: Node,
    pub context: SinkContext,
}

impl Sinks<'_> {
    pub async fn build(&mut self, node: &Node, mistakes: &mut Problems) -> Vec<SinkSpec> {
        let is_unnamed = node.get("type").is_some_and(|kind| kind.as_text().is_some());
        if node.entries().is_empty() || is_unnamed {
            mistakes.add(
                node.position,
                "expected sinks under names that you choose, such as `doors: { type: protege, ... }`",
            );
            return Vec::new();
        }
        let mut specs = Vec::new();
        for (name, sink) in node.entries() {
            specs.extend(self.build_one(name, sink, mistakes).await);
        }
        specs
    }

    async fn build_one(&mut self, name: &Located<String>, node: &Node, mistakes: &mut Problems) -> Option<SinkSpec> {
        if name.value.is_empty() || name.value.contains('/') {
            mistakes.add(name.position, "a sink's name cannot be empty or hold `/`");
        }
        // A missing key is then reported at the sink's name, not at whichever key comes first.
        let mut options = Node { position: name.position, content: node.content.clone() };
        let registry = &self.context.registry;
        let names = registry.sinks().iter().map(|plugin| plugin.about.name);
        let plugin = mistakes.keep(plugin_name(&options, "sink", names).and_then(|kind| registry.sink(&kind)))?;
        repair::correct_shared_keys(&mut options, SinkKeys::NAMES, &(plugin.about.options)(), mistakes);
        let shared: SinkKeys = repair::parse_leniently(&repair::split_off(&mut options, SinkKeys::NAMES), mistakes)?;
        let leavers = shared.leavers.unwrap_or(self.leavers);
        let zone = shared.timezone.map_or(self.context.zone.clone(), |zone| zone.0);
        let context = SinkContext {
            pipeline: Context { zone, ..self.context.clone() },
            name: name.value.clone(),
            feed: self.feed,
            endless: self.endless,
            leavers,
            mapped: mapped_names(shared.fields.as_ref()),
        };
        let safeguards = self.safeguards.entry(name.value.clone()).or_default();
        safeguards.suspensions = shared.suspensions;
        for list in shared.keep_added.into_iter().flat_map(|lists| lists.0) {
            mistakes.keep(check_keep_added(&list, plugin.fields));
            safeguards.keep_added.push(list.value);
        }
        match (&shared.sites, &shared.route) {
            (Some(sites), None) => {
                mistakes.add(sites.position, "`sites` needs a `route`, which gives each person's site")
            }
            (None, Some(route)) => {
                mistakes.add(route.position, "`route` needs `sites`, the table of sites that it names")
            }
            _ => {}
        }
        let mut sites = match &shared.sites {
            Some(table) => self.build_fleet(plugin, &options, table, &context, mistakes).await,
            None => vec![self.build_site(plugin, None, options, context.clone(), mistakes)],
        };
        if sites.is_empty() {
            sites.push(Site { name: None, zone: context.pipeline.zone, sink: Arc::new(Unbuilt) });
        }
        Some(SinkSpec {
            name: name.clone(),
            declared: plugin.fields,
            fields: shared.fields,
            filter: shared.filter,
            leavers,
            route: shared.route,
            parallel: shared.parallel.map_or(SinkKeys::PARALLEL, usize::from),
            sites,
        })
    }

    async fn build_fleet(
        &mut self,
        plugin: &SinkPlugin,
        options: &Node,
        table: &Node,
        context: &SinkContext,
        mistakes: &mut Problems,
    ) -> Vec<Site> {
        let mut endpoints: Vec<(String, String)> = Vec::new();
        let mut built = Vec::new();
        for (name, mut keys) in sites::read(table, self.context, self.connects, mistakes).await {
            let mut own = Problems::default();
            let mut context = context.clone();
            let zone = keys.remove("timezone").and_then(|zone| own.keep(zone.parse::<Option<Zone>>())?);
            context.pipeline.zone = zone.map_or(context.pipeline.zone, |zone| zone.0);
            let options = Node { position: name.position, ..sites::lay_over(options, &keys) };
            if let Some(endpoint) = options.get("endpoint").or(options.get("path")).and_then(Node::as_text) {
                let endpoint = endpoint.trim_end_matches('/').to_lowercase();
                // Two sites on one system would each take the other's people for leavers.
                if let Some((_, other)) = endpoints.iter().find(|(known, _)| *known == endpoint && self.connects) {
                    own.add(name.position, format!("it writes to the same place as the site `{other}`"));
                }
                endpoints.push((endpoint, name.value.clone()));
            }
            built.push(self.build_site(plugin, Some(name.value.clone()), options, context, &mut own));
            for (problem, kind) in repair::without_echoes(own).err().iter().flat_map(Error::problems_with_kinds) {
                if problem.position != name.position {
                    mistakes.add_with_kind(problem.position, kind.clone(), &problem.message);
                    continue;
                }
                // A key that this site lacks must not be taken for the echo of a slip at another.
                let kind = if matches!(kind, ProblemKind::MissingKey(_)) { ProblemKind::Other } else { kind.clone() };
                mistakes.add_with_kind(problem.position, kind, format!("site `{}`: {}", name.value, problem.message));
            }
        }
        built
    }

    fn build_site(
        &mut self,
        plugin: &SinkPlugin,
        name: Option<String>,
        mut options: Node,
        context: SinkContext,
        mistakes: &mut Problems,
    ) -> Site {
        if !self.connects {
            stand_in_for_unset_endpoint(&mut options);
        }
        for (option, field) in self.version.field_defaults(plugin.about.name) {
            let is_unset = options.get(option).is_none_or(|given| matches!(given.content, Content::Null));
            if is_unset && !context.is_mapped(field) {
                let default =
                    super::map([(option.to_owned(), super::scalar(field, options.position))], options.position);
                options = Node { position: options.position, ..sites::lay_over(&options, &default) };
            }
        }
        // A sink that finds its people by their marks, with no read, must be told which marks they may carry.
        if let Some(names) = self.previous_names.filter(|_| plugin.about.name == "websydian") {
            let default = super::map([("previous_names".to_owned(), names.clone())], options.position);
            options = Node { position: options.position, ..sites::lay_over(&default, &options) };
        }
        let sink = repair::build_leniently(&options, mistakes, |options| (plugin.build)(options, &context));
        let zone = context.pipeline.zone.clone();
        let whole_name = name.as_ref().map_or(context.name.clone(), |site| format!("{}/{site}", context.name));
        self.configured.push(Configured { name: whole_name, kind: plugin.about.name, options, context });
        Site { name, zone, sink: sink.map_or_else(|| Arc::new(Unbuilt) as _, Arc::from) }
    }
}

fn check_keep_added(list: &Located<String>, declared: &[Field]) -> Result<()> {
    let lists = declared.iter().filter(|field| field.is_list() && field.role != Role::Plain && !field.secret);
    let lists: Vec<&str> = lists.map(|field| field.name).collect();
    match &lists[..] {
        _ if lists.contains(&&*list.value) => Ok(()),
        [] => Err(list.error("this sink has no access lists")),
        _ => {
            Err(list.error(format!("this sink has no access list `{}`; choose from {}", list.value, lists.join(", "))))
        }
    }
}

fn stand_in_for_unset_endpoint(options: &mut Node) {
    if options.get("endpoint").and_then(Node::as_text).is_some_and(|endpoint| endpoint.contains("${")) {
        options.remove("tls");
        if let Content::Map(entries) = &mut options.content {
            let endpoints = entries.iter_mut().filter(|(key, _)| key.value == "endpoint");
            endpoints.for_each(|(_, node)| *node = super::scalar("https://example.invalid", node.position));
        }
    }
}

/// Stands in for a sink whose options are wrong, so that its fields can still be checked.
struct Unbuilt;

impl Sink for Unbuilt {
    fn destination(&self) -> Result<Destination> {
        Err(Error::stop("the sink's options are wrong"))
    }
}
