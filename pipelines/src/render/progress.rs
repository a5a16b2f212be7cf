//! Progress bars for a run. They are drawn only on a terminal.

use std::collections::HashMap;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use parking_lot::Mutex;
use rosterflow_core::text::printable;
use rosterflow_engine::Observer;
use rosterflow_engine::report::RowCounts;

use super::Ui;

const BAR: &str = "{spinner:.cyan} {prefix:.bold} {msg} {wide_bar:.cyan/dim} {pos}/{len} {eta:>3}";
const SPINNER: &str = "{spinner:.cyan} {prefix:.bold} {msg}";
/// A fleet has more sites than a screen has lines.
const MOST_BARS: usize = 8;
const FEED: &str = "feed";

/// One line for the feed, and one for each sink that is being worked on.
pub struct Progress {
    screen: MultiProgress,
    bars: Mutex<HashMap<String, ProgressBar>>,
    endless: bool,
}

impl Progress {
    /// `None` if nobody would see it.
    pub fn new(ui: &Ui, endless: bool) -> Option<Self> {
        (!ui.bars().is_hidden()).then(|| Self { screen: ui.bars().clone(), bars: Mutex::default(), endless })
    }

    fn show(&self, name: &str, message: String, steps: Option<(u64, u64)>) {
        let mut bars = self.bars.lock();
        if bars.len() >= MOST_BARS && !bars.contains_key(name) {
            return;
        }
        let bar = bars.entry(name.to_owned()).or_insert_with(|| {
            let bar = ProgressBar::hidden().with_style(style(SPINNER)).with_prefix(printable(name).into_owned());
            let bar = self.screen.add(bar);
            bar.enable_steady_tick(Duration::from_millis(100));
            bar
        });
        if steps.map(|(_, total)| total) != bar.length() {
            bar.set_style(style(if steps.is_some() { BAR } else { SPINNER }));
            steps.map_or_else(|| bar.unset_length(), |(_, total)| bar.set_length(total));
        }
        bar.set_position(steps.map_or(0, |(done, _)| done));
        bar.set_message(message);
    }

    fn hide(&self, name: &str) {
        if let Some(bar) = self.bars.lock().remove(name) {
            bar.finish_and_clear();
            self.screen.remove(&bar);
        }
    }

    pub fn clear(&self) {
        self.bars.lock().drain().for_each(|(_, bar)| bar.finish_and_clear());
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner()).progress_chars("━╸─")
}

impl Observer for Progress {
    fn reading(&self, rows: u64, expected: Option<u64>) {
        match expected {
            Some(total) => self.show(FEED, "reading".into(), Some((rows, total))),
            None => self.show(FEED, format!("{rows} {} read", if self.endless { "events" } else { "rows" }), None),
        }
    }

    fn planning(&self, sink: &str) {
        if !self.endless {
            self.show(sink, "reading and comparing".into(), None);
        }
    }

    fn writing(&self, sink: &str, done: u64, total: u64) {
        if done < total { self.show(sink, "writing".into(), Some((done, total))) } else { self.hide(sink) }
    }

    fn rows(&self, sink: &str, _: RowCounts) {
        self.hide(sink);
    }
}
