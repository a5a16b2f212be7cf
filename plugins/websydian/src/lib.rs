//! The `websydian` sink: users in a WebsydianExpress site, through a call format of rosterflow's own.

mod call;
mod client;
mod fields;
mod file;
mod options;
mod rules;
mod site;
mod steps;
mod strangers;
mod target;

use rosterflow_core::config::{Node, Problems};
use rosterflow_core::plugin::{Destination, Plugin, Registry, Sink, SinkContext, SinkPlugin, options_of};
use rosterflow_core::{Error, Fields, Result};
use rosterflow_http::Settings;

use options::Options;

const WHERE_TO: &str = "give either `endpoint`, for a handler, or `path`, for files of calls";

/// Adds the plugins of this crate.
pub fn register(registry: &mut Registry) {
    let summary = "Keeps users in WebsydianExpress, through a handler or batch job that you write: the call \
     format is rosterflow's own.";
    let about = Plugin { name: "websydian", summary, options: options_of::<Options> };
    registry.add_sink(SinkPlugin { about, fields: fields::FIELDS, build });
}

#[derive(Clone)]
struct Websydian {
    options: Options,
    settings: Settings,
    pipeline: String,
    mapped: Vec<String>,
}

impl Websydian {
    fn site(&self) -> &str {
        &self.options.site
    }

    /// The ownership mark of the person with this key.
    fn mark(&self, key: &str) -> String {
        format!("{}:{key}", self.pipeline)
    }

    fn is_mapped(&self, field: &str) -> bool {
        self.mapped.iter().any(|name| name == field)
    }

    fn is_protected(&self, login: &str) -> bool {
        self.options
            .protected
            .iter()
            .chain(&self.options.username)
            .any(|name| name.to_lowercase() == login.trim().to_lowercase())
    }
}

impl Sink for Websydian {
    fn foresee(&self, wanted: &Fields) -> Result<()> {
        rules::tidy(self, "", &mut wanted.clone())
    }

    fn destination(&self) -> Result<Destination> {
        Ok(Destination::Target(match (&self.options.endpoint, &self.options.path) {
            (Some(endpoint), _) => {
                Box::new(target::Express::new(site::Site::new(self, client::Handler::new(self, endpoint)?)))
            }
            (None, Some(folder)) => Box::new(file::CallFiles::new(self, folder.clone())),
            (None, None) => return Err(Error::config(WHERE_TO)),
        }))
    }
}

fn build(node: &Node, context: &SinkContext) -> Result<Box<dyn Sink>> {
    const LIMITED: [&str; 5] = ["login", "full_name", "email", "password", "custom_fields"];
    let mut options: Options = node.parse()?;
    options.path = options.path.map(|path| context.pipeline.path(path));
    let settings =
        Settings { tls: options.tls.clone(), timeout: options.timeout.0, ..Settings::new(&context.pipeline) };
    let mut problems = Problems::default();
    options.endpoint.iter().for_each(|endpoint| _ = problems.keep(settings.check(endpoint)));
    let mut demand = |holds: bool, key, message: &str| {
        _ = problems.keep(if holds { Ok(()) } else { Err(node.error_at(key, message)) })
    };
    demand(options.endpoint.is_some() != options.path.is_some(), "path", WHERE_TO);
    let is_safe = options.endpoint.as_ref().is_none_or(|endpoint| endpoint.is_https() || endpoint.is_loopback());
    demand(is_safe, "endpoint", "calls carry passwords, so the endpoint must be https://");
    demand(!options.site.trim().is_empty(), "site", "the site's key is empty");
    let credentials = (&options.token, &options.username, &options.password);
    demand(
        matches!(credentials, (_, None, None) | (None, Some(_), Some(_))),
        "username",
        "give either `token`, or `username` and `password`",
    );
    let is_free = !context.is_mapped(&format!("custom_fields.{}", options.mark_field));
    demand(is_free, "mark_field", "this custom field holds the ownership mark, so it cannot be mapped too");
    for (key, is_set) in [("adopt", options.adopts()), ("adopt_from", !options.adopt_from().is_empty())] {
        demand(
            !is_set || options.path.is_none(),
            key,
            &format!("a file cannot see who exists, so `{key}` needs `endpoint`"),
        );
    }
    let are_known = options.max_lengths.keys().all(|field| LIMITED.contains(&field.as_str()));
    demand(are_known, "max_lengths", &format!("lengths can be given for {}", LIMITED.join(", ")));
    problems.finish()?;
    Ok(Box::new(Websydian {
        options,
        settings,
        pipeline: context.pipeline.pipeline.clone(),
        mapped: context.mapped.clone(),
    }))
}
