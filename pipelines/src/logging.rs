//! Logs on standard error. Only rosterflow's own pass: a dependency's may hold a URL with a password in it.

use std::fmt::Write as _;

use rosterflow_core::text::printable;
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::args::{LogFormat, OutputArgs};
use crate::render::Ui;

pub fn start(args: &OutputArgs, ui: &Ui) {
    let level = level(args);
    let lines = Lines { ui: ui.clone(), dated: level > LevelFilter::WARN };
    let subscriber = tracing_subscriber::registry().with(Targets::new().with_target("rosterflow", level)).with(lines);
    // A program that embeds this one may have a subscriber of its own, which then stays.
    let _ = tracing::subscriber::set_global_default(subscriber);
}

fn level(args: &OutputArgs) -> LevelFilter {
    let from_flag = match args.verbose {
        0 => None,
        1 => Some(LevelFilter::INFO),
        2 => Some(LevelFilter::DEBUG),
        _ => Some(LevelFilter::TRACE),
    };
    let from_variable = || ["ROSTERFLOW_LOG", "RUST_LOG"].iter().find_map(|name| level_in(&std::env::var(name).ok()?));
    let default = if args.log_format == LogFormat::Json { LevelFilter::INFO } else { LevelFilter::WARN };
    args.log_level.or(from_flag).or_else(from_variable).unwrap_or(default)
}

/// Our level in a list such as `warn,rosterflow=debug`.
fn level_in(directives: &str) -> Option<LevelFilter> {
    let ours = directives.split(',').filter_map(|directive| match directive.trim().split_once('=') {
        Some((target, level)) => target.starts_with("rosterflow").then_some(level),
        None => Some(directive.trim()).filter(|level| !level.is_empty()),
    });
    ours.filter_map(|level| level.parse().ok()).max()
}

struct Lines {
    ui: Ui,
    dated: bool,
}

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut values = Values::default();
        event.record(&mut values);
        let level = *event.metadata().level();
        if self.ui.logs_json() {
            return self.ui.log_json(level, values.0);
        }
        let mut line = String::new();
        if self.dated {
            let _ = write!(line, "{:.3} ", jiff::Timestamp::now());
        }
        let message = values.0.remove("message").unwrap_or_default();
        let code = values.0.remove("code");
        let label = crate::render::label(level, code.as_ref().and_then(|code| code.as_str()));
        let _ = write!(line, "{label} {}", printable(message.as_str().unwrap_or_default()));
        for (name, value) in values.0 {
            let _ = write!(line, " {name}={}", printable(&value.to_string()));
        }
        self.ui.write_aside(&(line + "\n"));
    }
}

#[derive(Default)]
struct Values(serde_json::Map<String, serde_json::Value>);

impl Visit for Values {
    fn record_debug(&mut self, field: &Field, value: &dyn std::fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.0.insert(field.name().into(), value.into());
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.0.insert(field.name().into(), value.into());
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.0.insert(field.name().into(), value.into());
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.0.insert(field.name().into(), value.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_level_for_another_crate_is_ignored() {
        assert_eq!(level_in("hyper=trace,rosterflow_engine=debug,warn"), Some(LevelFilter::DEBUG));
        assert_eq!(level_in("hyper=trace"), None);
        assert_eq!(level_in(""), None);
    }
}
