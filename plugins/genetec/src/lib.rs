//! The `genetec` sink: users and user groups in Genetec Security Center, through its Web SDK.

mod account;
mod client;
mod directory;
mod fields;
mod items;
mod mark;
mod marking;
mod options;
mod query;
mod review;
mod rules;
mod strangers;
mod target;
mod write;

use jiff::tz::TimeZone;
use rosterflow_core::config::{Node, Problems};
use rosterflow_core::plugin::{Destination, Plugin, Registry, Sink, SinkContext, SinkPlugin, options_of};
use rosterflow_core::{Fields, Result};
use rosterflow_http::Settings;
use rosterflow_sink_kit::fields::flag;

use mark::Place;
use options::Options;

/// Adds the plugins of this crate.
pub fn register(registry: &mut Registry) {
    let summary = "Keeps users and user groups in Genetec Security Center, through its Web SDK.";
    let about = Plugin { name: "genetec", summary, options: options_of::<Options> };
    registry.add_sink(SinkPlugin { about, fields: fields::FIELDS, build });
}

#[derive(Clone)]
struct Genetec {
    options: Options,
    settings: Settings,
    pipeline: String,
    place: Place,
    zone: TimeZone,
    mapped: Vec<String>,
}

impl Genetec {
    /// Whether the feed has a say in a field.
    fn reads(&self, field: &str) -> bool {
        self.mapped.iter().any(|name| name.strip_suffix("_inherited").unwrap_or(name) == field)
    }

    /// The configured name may carry a domain, as `DOMAIN\login` or `login@domain`.
    fn is_caller(&self, login: &str) -> bool {
        let own = self.options.username.rsplit('\\').next().and_then(|name| name.split('@').next());
        own.is_some_and(|own| own.to_lowercase() == login.to_lowercase())
    }
}

impl Sink for Genetec {
    fn foresee(&self, wanted: &Fields) -> Result<()> {
        rules::tidy(&mut wanted.clone(), flag(wanted, "is_group") == Some(true))
    }

    fn destination(&self) -> Result<Destination> {
        Ok(Destination::Target(Box::new(target::SecurityCenter::new(self)?)))
    }
}

fn build(node: &Node, context: &SinkContext) -> Result<Box<dyn Sink>> {
    let mut options: Options = node.parse()?;
    if options.endpoint.url().path() == "/" {
        options.endpoint =
            options.endpoint.join("WebSdk/").as_str().parse().map_err(|why| node.error_at("endpoint", why))?;
    }
    let settings =
        Settings { tls: options.tls.clone(), timeout: options.timeout.0, ..Settings::new(&context.pipeline) };
    let mut problems = Problems::default();
    problems.keep(settings.check(&options.endpoint));
    if context.is_mapped("password") && !options.endpoint.is_https() {
        problems.keep::<()>(Err(
            node.error_at("endpoint", "a mapped `password` travels in the URL, so the endpoint must be https://")
        ));
    }
    let place = Place::choose(options.mark_field.as_deref(), context).map_err(|why| node.error_at("mark_field", why));
    let place = problems.keep(place).unwrap_or(Place::ExternalId);
    problems.finish()?;
    let (pipeline, zone) = (context.pipeline.pipeline.clone(), context.pipeline.zone.clone());
    Ok(Box::new(Genetec { options, settings, pipeline, place, zone, mapped: context.mapped.clone() }))
}
