//! The `lansa` sink: user import files for the Visual LANSA Framework.

mod document;
mod export;
mod fields;
mod options;
mod rules;
mod strangers;
mod target;

use std::collections::BTreeMap;

use rosterflow_core::config::{Node, Problems};
use rosterflow_core::plugin::{Destination, Feed, Plugin, Registry, Sink, SinkContext, SinkPlugin, options_of};
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Fields, Result};
use rosterflow_sink_kit::fields::{flag, text};

use options::{ImportAction, Options};

/// Adds the plugins of this crate.
pub fn register(registry: &mut Registry) {
    let summary = "Writes numbered XML files of users and groups, to be imported into the Visual LANSA Framework.";
    let about = Plugin { name: "lansa", summary, options: options_of::<Options> };
    registry.add_sink(SinkPlugin { about, fields: fields::FIELDS, build });
}

#[derive(Clone)]
struct Lansa {
    options: Options,
    /// The groups that the pipeline file defines, by profile.
    groups: BTreeMap<String, Fields>,
    mapped: Vec<String>,
}

impl Lansa {
    /// Puts a row's fields into the form in which they are written, or says why they never could be.
    fn tidy(&self, fields: &mut Fields, is_group: bool) -> Result<()> {
        rules::tidy(fields, is_group, &self.options)?;
        match text(fields, "profile").filter(|profile| self.is_reserved(profile)) {
            Some(profile) => {
                Err(Error::reject("profile", format!("{} is a protected profile or a group's", excerpt(profile))))
            }
            None => Ok(()),
        }
    }

    fn is_reserved(&self, profile: &str) -> bool {
        let Options { protected, known_groups, .. } = &self.options;
        self.groups.contains_key(profile) || protected.iter().chain(known_groups).any(|name| name == profile)
    }
}

impl Sink for Lansa {
    fn foresee(&self, wanted: &Fields) -> Result<()> {
        self.tidy(&mut wanted.clone(), flag(wanted, "is_group") == Some(true))
    }

    fn destination(&self) -> Result<Destination> {
        Ok(Destination::Target(Box::new(target::Framework::new(self.clone()))))
    }
}

fn build(node: &Node, context: &SinkContext) -> Result<Box<dyn Sink>> {
    let mut options: Options = node.parse()?;
    options.path = context.pipeline.path(&options.path);
    options.export = options.export.map(|path| context.pipeline.path(path));
    options.known_groups.iter_mut().chain(&mut options.protected).for_each(|name| name.make_ascii_uppercase());

    let mut problems = Problems::default();
    let mut refuse = |key, message: String| _ = problems.keep::<()>(Err(node.error_at(key, message)));
    let mut groups = BTreeMap::new();
    for (profile, group) in &options.groups {
        let mut fields = group.fields(profile);
        if let Err(error) = rules::tidy(&mut fields, true, &options) {
            refuse("groups", format!("group {profile}: {error}"));
        }
        groups.insert(profile.trim().to_ascii_uppercase(), fields);
    }
    for (key, action) in [("users_action", options.users_action), ("user_action", options.user_action)] {
        if action == ImportAction::Replace && (context.feed != Feed::Snapshot || context.endless) {
            refuse(key, "`replace` removes what the file leaves out, so it needs a snapshot, not changes".into());
        }
    }
    if options.users_action == ImportAction::Replace && options.protected.is_empty() {
        refuse("users_action", "`replace` would remove the administrators too; list them under `protected`".into());
    }
    if options.language.is_empty() || !options.language.chars().all(|c| c.is_ascii_alphanumeric()) {
        refuse("language", "expected a language code such as ENG".into());
    }
    if options.adopts() && options.export.is_none() {
        refuse("adopt", "`adopt` needs `export`, which shows who is in the Framework".into());
    }
    problems.finish()?;
    let mapped = context.mapped.iter().filter(|name| !name.contains('.') && *name != "password").cloned().collect();
    Ok(Box::new(Lansa { options, groups, mapped }))
}
