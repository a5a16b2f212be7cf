//! A report as one self-contained page.
//!
//! Feed text reaches the page only as JSON, which the script puts into text nodes, and the page's content policy
//! lets nothing else run or load.

mod audit;

use std::io::Write;
use std::path::Path;

use base64::Engine as _;
use rosterflow_core::Result;
use rosterflow_core::private_file::{AtomicFile, write_error};
use rosterflow_core::stream::Reject;
use rosterflow_core::text::printable;
use rosterflow_engine::Audit;
use rosterflow_engine::report::{Kind, PersonChange, Report, SinkReport};
use serde::Serialize;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::{json_line, report};

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");

/// A page on its way. It is begun before the run, so that a wrong path shows while nothing has been written.
pub struct Page<'a> {
    path: &'a Path,
    draft: AtomicFile,
}

impl<'a> Page<'a> {
    pub fn create(path: &'a Path) -> Result<Self> {
        Ok(Self { path, draft: AtomicFile::create(path)? })
    }

    pub fn write_report(self, report: &Report) -> Result<()> {
        self.write(&render(report)?)
    }

    pub fn write_audit(self, audit: &Audit) -> Result<()> {
        self.write(&audit::render(audit))
    }

    fn write(self, page: &str) -> Result<()> {
        self.draft.file().write_all(page.as_bytes()).map_err(|error| write_error(self.path, &error))?;
        self.draft.commit()
    }
}

fn hash(text: &str) -> String {
    base64::engine::general_purpose::STANDARD.encode(Sha256::digest(text))
}

fn render(report: &Report) -> Result<String> {
    let policy =
        format!("default-src 'none'; style-src 'sha256-{}'; script-src 'sha256-{}'", hash(STYLE), hash(SCRIPT));
    // With no `<` in it, nothing in the data can end its element. It goes in last, so it is never searched for marks.
    let data = json_line(&Data::of(report))?.replace('<', "\\u003c");
    Ok(PAGE
        .replace("{policy}", &policy)
        .replace("{style}", STYLE)
        .replace("{script}", SCRIPT)
        .replacen("{data}", &data, 1))
}

/// Key, name, record, action, why access is lost, remarks, and each field as name, before and after.
///
/// The last two are joined by tabs, which no shown text holds. Fewer strings are quicker to load and to search.
type Row = (String, String, String, Kind, Option<String>, String, String);

#[derive(Serialize)]
struct Data {
    about: serde_json::Value,
    targets: Vec<Target>,
    rejects: Vec<[String; 6]>,
}

#[derive(Serialize)]
struct Target {
    about: serde_json::Value,
    changes: Vec<Row>,
}

impl Data {
    fn of(report: &Report) -> Self {
        let about = json!({
            "title": report::title(report),
            "rows": report::rows_read(report),
            "made": jiff::Timestamp::now().strftime("%Y-%m-%d %H:%M UTC").to_string(),
            "planned": report.planned,
            "status": report.status,
            "error": report.error,
            "incomplete": report.incomplete,
            "findings": report.findings,
            "warnings": report.warnings.iter().map(|warning| [warning.code.name().into(), shown(&warning.to_string())]).collect::<Vec<_>>(),
            "rejected": report.rejected,
        });
        let targets = report::targets(report).map(|(name, sink)| Target::of(&name, sink)).collect();
        Self { about, targets, rejects: report.rejects.iter().map(reject).collect() }
    }
}

impl Target {
    fn of(name: &str, sink: &SinkReport) -> Self {
        let about = json!({
            "name": name,
            "fleet": !sink.sites.is_empty(),
            "counts": sink.counts,
            "status": sink.status,
            "error": sink.error,
            "plain": sink.plain,
            "differences": report::differences(sink),
            "active": sink.active,
            "losing": sink.losing_access,
            "findings": sink.findings,
            "withheld": sink.withheld.iter().map(|key| shown(key)).collect::<Vec<_>>(),
            "withheld_reason": sink.withheld_reason,
            "skipped": sink.skipped,
        });
        Self { about, changes: sink.changes.iter().map(row).collect() }
    }
}

/// A direction mark could make one name look like another on a page too.
fn shown(text: &str) -> String {
    printable(text).into_owned()
}

fn row(change: &PersonChange) -> Row {
    let optional = |text: &Option<String>| shown(text.as_deref().unwrap_or_default());
    let marks = [(change.enabled_again, "enabled again"), (change.adopted, "adopts an existing record")];
    let marks = marks.into_iter().filter(|(holds, _)| *holds).map(|(_, mark)| mark);
    let remarks = marks.chain(change.notes.iter().map(String::as_str)).map(shown).collect::<Vec<_>>().join("\t");
    let is_new = change.action == Kind::Create;
    let fields = change.fields.iter().filter(|field| !(is_new && field.after.is_blank())).flat_map(|field| {
        let [before, after] = field.shown().map(|value| shown(&report::plain(value)));
        [shown(&field.field), if is_new { String::new() } else { before }, after]
    });
    let fields = fields.collect::<Vec<_>>().join("\t");
    let loss = change.loses_access.as_ref().map(|_| shown(report::loss(change).unwrap_or_default()));
    (shown(&change.key), optional(&change.name), optional(&change.id), change.action, loss, remarks, fields)
}

/// Group, origin, key, sink, field and reason.
fn reject(reject: &Reject) -> [String; 6] {
    let optional = |text: &Option<String>| shown(text.as_deref().unwrap_or_default());
    let field = optional(&reject.field);
    let group = if field.is_empty() { gist(&reject.reason) } else { format!("{field}: {}", gist(&reject.reason)) };
    let origin = shown(&reject.origin.to_string());
    [shown(&group), origin, optional(&reject.key), optional(&reject.sink), field, shown(&reject.reason)]
}

/// A reason without what differs from row to row: quoted values, and numbers that name a line, a record or a card.
fn gist(reason: &str) -> String {
    let unquoted: Vec<&str> =
        reason.split('"').enumerate().map(|(part, text)| if part % 2 == 0 { text } else { "…" }).collect();
    let unquoted = unquoted.concat();
    let words: Vec<&str> = unquoted.split(' ').collect();
    let general = words.iter().enumerate().map(|(index, word)| {
        let is_limit =
            index > 0 && matches!(words[index - 1], "than" | "most" | "least" | "from" | "to" | "years" | "is");
        let is_number = word.contains(|c: char| c.is_ascii_digit()) && !word.starts_with("UTF");
        if is_number && !is_limit {
            format!("…{}", &word[word.trim_end_matches([',', ';', ':']).len()..])
        } else {
            (*word).to_owned()
        }
    });
    general.collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reasons_that_differ_only_in_their_values_are_one_group() {
        assert_eq!(gist("\"13/45\" is not a date"), gist("\"x\" is not a date"));
        assert_eq!(gist("card 12:345 is held by record 1002, too"), "card … is held by record …, too");
        assert_eq!(gist("longer than 32 characters"), "longer than 32 characters");
    }
}
