//! The `softexpert` sink: users in SoftExpert Suite, through its SOAP administration service.

mod client;
mod departments;
mod fields;
mod managers;
mod options;
mod rules;
mod target;
mod write;

use rosterflow_core::config::{Node, Problems};
use rosterflow_core::plugin::{Destination, Plugin, Registry, Sink, SinkContext, SinkPlugin, options_of};
use rosterflow_core::{Fields, Result};
use rosterflow_http::Settings;
use rosterflow_sink_kit::fields::text;

use options::{Options, PasswordOnEdit};
use write::Extras;

/// Adds the plugins of this crate.
pub fn register(registry: &mut Registry) {
    let summary = "Keeps users in SoftExpert Suite, through its SOAP administration service.";
    let about = Plugin { name: "softexpert", summary, options: options_of::<Options> };
    registry.add_sink(SinkPlugin { about, fields: fields::FIELDS, build });
}

#[derive(Clone)]
struct SoftExpert {
    options: Options,
    settings: Settings,
    mapped: Vec<String>,
}

impl SoftExpert {
    fn is_mapped(&self, field: &str) -> bool {
        self.mapped.iter().any(|name| name == field)
    }

    fn password<'a>(&'a self, extras: &'a Extras) -> Option<&'a str> {
        extras.password.as_deref().or(self.options.default_password.as_ref().map(|secret| secret.expose()))
    }

    /// Whether an existing user may be imported again.
    fn can_edit(&self, extras: &Extras) -> bool {
        match self.options.password_on_edit {
            Some(PasswordOnEdit::Reset) => self.password(extras).is_some(),
            Some(PasswordOnEdit::Omit) => true,
            Some(PasswordOnEdit::Reject) | None => false,
        }
    }
}

impl Sink for SoftExpert {
    fn foresee(&self, wanted: &Fields) -> Result<()> {
        rules::tidy(&mut wanted.clone(), text(wanted, "user_id").unwrap_or_default(), &self.options)?;
        departments::pairs(wanted).map(drop)
    }

    fn destination(&self) -> Result<Destination> {
        Ok(Destination::Target(Box::new(target::Suite::new(self)?)))
    }
}

fn build(node: &Node, context: &SinkContext) -> Result<Box<dyn Sink>> {
    let mut options: Options = node.parse()?;
    if options.endpoint.url().path() == "/" {
        let usual = options.endpoint.join("apigateway/se/ws/adm_ws.php");
        options.endpoint = usual.as_str().parse().map_err(|why| node.error_at("endpoint", why))?;
    }
    let settings =
        Settings { tls: options.tls.clone(), timeout: options.timeout.0, ..Settings::new(&context.pipeline) };
    let mut problems = Problems::default();
    problems.keep(settings.check(&options.endpoint));
    let mut demand =
        |holds: bool, key, message| _ = problems.keep(if holds { Ok(()) } else { Err(node.error_at(key, message)) });
    let credentials = (&options.api_key, &options.username, &options.password);
    demand(
        matches!(credentials, (Some(_), None, None) | (None, Some(_), Some(_))),
        "api_key",
        "give either `api_key`, or `username` and `password`",
    );
    demand(
        options.password_on_edit.is_some(),
        "password_on_edit",
        "`password_on_edit` is missing: changing a name, login or e-mail address may reset the user's \
         password, so choose \
         `reset` (send the password again), `omit` (send none) or `reject` (never edit)",
    );
    demand(
        context.is_mapped("password") || options.default_password.is_some(),
        "default_password",
        "a new user needs a password; map the field `password`, or set `default_password`",
    );
    demand(
        context.is_mapped("domain_user_id") == context.is_mapped("domain_id"),
        "fields",
        "map both `domain_user_id` and `domain_id`, or neither",
    );
    problems.finish()?;
    Ok(Box::new(SoftExpert { options, settings, mapped: context.mapped.clone() }))
}
