//! `plugins`: what a pipeline file can name.

use console::style;
use rosterflow_core::names::suggestion;
use rosterflow_core::{Error, Result};
use rosterflow_engine::report::Status;
use serde_json::json;

use super::App;
use crate::args::PluginsArgs;
use crate::reference::{self, Entry, Reference};
use crate::render::table::Table;

pub fn plugins(app: &App, args: &PluginsArgs) -> Result<Status> {
    let mut found = reference::plugins(&app.registry);
    if let Some(name) = &args.name {
        let hint = suggestion(name, found.iter().map(|plugin| plugin.name));
        found.retain(|plugin| plugin.name == name);
        if found.is_empty() {
            return Err(Error::config(format!("there is no plugin `{name}`{hint}")));
        }
    }
    match &args.name {
        _ if args.json => {
            app.ui.print_json(&json!({ "plugins": found, "shared": reference::shared_keys() })).map(|()| Status::Done)
        }
        Some(_) => app.print(&found.iter().map(describe).collect::<Vec<_>>().join("\n")),
        None => app.print(&(overview(&found) + "`rosterflow plugins NAME` lists a plugin's options and fields.\n")),
    }
}

fn overview(plugins: &[Reference]) -> String {
    let of_kind = |(kind, title): (&str, &str)| {
        let mut table = Table::new([format!("{title:14}"), String::new()]);
        let listed = plugins.iter().filter(|plugin| plugin.kind == kind);
        listed.for_each(|plugin| table.push([format!("  {}", plugin.name), plugin.summary.to_owned()]));
        table.render_wrapped() + "\n"
    };
    [("source", "Sources"), ("transform", "Transforms"), ("sink", "Sinks")].map(of_kind).concat()
}

fn describe(plugin: &Reference) -> String {
    let shared = reference::shared_keys().into_iter().find(|keys| keys.name == plugin.kind);
    let shared = shared.map(|keys| {
        let names: Vec<&str> =
            keys.options.iter().map(|key| key.name.as_str()).filter(|name| !name.contains('.')).collect();
        format!("\nEvery {} also has: {}.\n", plugin.kind, names.join(", "))
    });
    format!(
        "{}\n{}\n{}{}{}",
        style(format!("{} ({})", plugin.name, plugin.kind)).bold().underlined(),
        plugin.summary,
        entries("Option", &plugin.options),
        shared.unwrap_or_default(),
        entries("Field", &plugin.fields),
    )
}

fn entries(title: &str, entries: &[Entry]) -> String {
    let mut table = Table::new([title, "Type", "Meaning"]);
    for entry in entries {
        let default = entry.default.as_ref().map(|default| format!(" Default: {default}."));
        let remark = if entry.required { " Required.".into() } else { default.unwrap_or_default() };
        table.push([
            style(&entry.name).cyan().to_string(),
            entry.kind.replace('`', ""),
            entry.description.clone() + &remark,
        ]);
    }
    if entries.is_empty() { String::new() } else { format!("\n{}", table.render_wrapped()) }
}
