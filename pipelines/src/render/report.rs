//! A plan or a run's outcome as text: counts first, then who changes and how, with losses of access at the top.

use console::{StyledObject, style};
use rosterflow_core::Value;
use rosterflow_core::plugin::{Finding, Severity};
use rosterflow_core::stream::Reject;
use rosterflow_core::text::{count, printable};
use rosterflow_engine::report::{Counts, Differences, Kind, PersonChange, Report, SinkReport, SinkStatus, Status};

use super::Ui;

/// How many people each list shows.
#[derive(Clone, Copy)]
pub struct Lengths {
    losses: usize,
    others: usize,
}

impl Lengths {
    pub const SHORT: Self = Self { losses: 4, others: 3 };

    pub fn new(all: bool) -> Self {
        if all { Self { losses: usize::MAX, others: usize::MAX } } else { Self { losses: 50, others: 10 } }
    }
}

/// Each sink, and after a fleet its sites as `sink/site`.
pub fn targets(report: &Report) -> impl Iterator<Item = (String, &SinkReport)> {
    report.sinks.iter().flat_map(|(name, sink)| {
        let sites = sink.sites.iter().map(move |(site, report)| (format!("{name}/{site}"), report));
        std::iter::once((name.clone(), sink)).chain(sites)
    })
}

pub fn text(report: &Report, lengths: Lengths) -> String {
    body(report, lengths) + &verdict(report).map(|verdict| format!("\n{verdict}\n")).unwrap_or_default()
}

/// The text without its closing sentence.
pub fn body(report: &Report, lengths: Lengths) -> String {
    let mut lines = vec![heading(report)];
    for (name, sink) in &report.sinks {
        lines.push(format!("  {}: {}", style(printable(name)).bold(), outcome(sink, report.planned)));
        lines.extend(differences(sink).map(|text| format!("    {text}")));
        let notable = sink.sites.iter().filter(|(_, site)| site.counts.changed() > 0 || site.error.is_some());
        let notable = notable.map(|(name, site)| format!("    {}: {}", printable(name), outcome(site, report.planned)));
        lines.extend(notable);
    }
    for (name, sink) in targets(report) {
        let losing = sink.changes.iter().filter(|change| change.loses_access.is_some());
        section(
            &mut lines,
            style(format!("Losing access at {}", printable(&name))).red(),
            losing,
            lengths.losses,
            person,
        );
        highlights(&mut lines, &printable(&name), sink, lengths);
    }
    for (name, sink) in targets(report) {
        details(&mut lines, &printable(&name), sink, lengths);
    }
    rejects(&mut lines, report, lengths);
    lines.join("\n") + "\n"
}

/// Says on standard error what went wrong and what is worth knowing.
pub fn tell(ui: &Ui, report: &Report) {
    let is_note = |finding: &&Finding| finding.severity == Severity::Note;
    // What the source detected would only bury the line that says why a run failed.
    report
        .findings
        .iter()
        .filter(is_note)
        .filter(|_| report.status != Status::Failed)
        .for_each(|note| ui.finding(note));
    for (name, sink) in targets(report) {
        sink.findings.iter().filter(is_note).for_each(|note| ui.note(&format!("{name}: {}", note.message)));
    }
    report.warnings.iter().for_each(|warning| ui.warning(warning));
    let mut errors = Vec::new();
    for (name, sink) in targets(report) {
        if let Some(error) = sink.error.as_ref().filter(|_| sink.sites.values().all(|site| site.error.is_none())) {
            // The guard gives all the sites of a fleet one reason.
            if sink.status != SinkStatus::Guarded || !errors.contains(&error) {
                ui.error(&format!("{name}: {error}"));
            }
            errors.push(error);
        }
    }
    if let Some(error) = report.error.as_ref().filter(|whole| !errors.iter().any(|error| whole.contains(*error))) {
        ui.error(error);
    }
}

pub fn title(report: &Report) -> String {
    match (&report.undoes, report.planned) {
        (Some(run), true) => format!("Plan to undo run {run} of {}", report.pipeline),
        (Some(run), false) => format!("Run {} of {}, undoing run {run}", report.run, report.pipeline),
        (None, true) => format!("Plan for {}", report.pipeline),
        (None, false) => format!("Run {} of {}", report.run, report.pipeline),
    }
}

pub fn rows_read(report: &Report) -> Option<String> {
    let others = [(report.filtered, "filtered"), (report.superseded, "superseded"), (report.rejected, "rejected")];
    let others = others.iter().filter(|(number, _)| *number > 0).map(|(number, what)| format!(", {number} {what}"));
    report.undoes.is_none().then(|| format!("{} read{}", count(report.read, "row", "rows"), others.collect::<String>()))
}

fn heading(report: &Report) -> String {
    let rows = rows_read(report).map(|rows| format!(": {rows}")).unwrap_or_default();
    format!("{}{rows}", style(printable(&title(report))).bold())
}

/// The people whose access differs from the feed for a known reason, and the records of others.
pub fn differences(sink: &SinkReport) -> Option<String> {
    let known = &sink.differences;
    let counts = [
        (known.suspended, "suspended"),
        (known.added_by_hand, "with access added by hand"),
        (known.namesakes, "with an unowned namesake"),
        (known.leavers_kept, "kept on after leaving"),
    ];
    let people = counts.into_iter().filter(|(people, _)| *people > 0).map(|(people, what)| format!("{people} {what}"));
    let unowned =
        sink.unowned.filter(|records| *records > 0).map(|records| count(records, "unowned record", "unowned records"));
    let parts: Vec<String> = people.chain(unowned).collect();
    (!parts.is_empty()).then(|| format!("{}; `audit` lists them", parts.join(", ")))
}

fn outcome(sink: &SinkReport, is_plan: bool) -> String {
    let planned = is_plan || sink.status == SinkStatus::Planned;
    let counts = if sink.plain { plain_counts(&sink.counts, planned) } else { counts(&sink.counts, planned) };
    let queued = if sink.queued > 0 { format!("; {} queued", sink.queued) } else { String::new() };
    match sink.status {
        SinkStatus::Failed if sink.counts.changed() == 0 => format!("{}{queued}", style("failed").red().bold()),
        SinkStatus::Failed => format!("{}; {counts}{queued}", style("failed").red().bold()),
        SinkStatus::Guarded if sink.counts.changed() == 0 => style("stopped by the guard").red().bold().to_string(),
        SinkStatus::Guarded => format!("{}; {counts}", style("stopped by the guard").red().bold()),
        SinkStatus::Written if !sink.plain && sink.counts.changed() > 0 => format!("written to a file: {counts}"),
        _ => counts + &queued,
    }
}

/// `3 created, 1 disabled, 20 unchanged`, or the same as a plan.
pub fn counts(counts: &Counts, planned: bool) -> String {
    let kinds = [
        (Kind::Create, counts.created, "to create", "created"),
        (Kind::Update, counts.updated, "to update", "updated"),
        (Kind::Disable, counts.disabled, "to disable", "disabled"),
        (Kind::Delete, counts.deleted, "to delete", "deleted"),
    ];
    let changed = kinds.into_iter().map(|(kind, number, future, past)| {
        let text = format!("{number} {}", if planned { future } else { past });
        if number > 0 { tinted(kind, text).to_string() } else { text }
    });
    changed.chain([format!("{} unchanged", counts.unchanged)]).chain(rejected(counts)).collect::<Vec<_>>().join(", ")
}

fn plain_counts(counts: &Counts, planned: bool) -> String {
    let rows = format!("{} {}", count(counts.created, "row", "rows"), if planned { "to write" } else { "written" });
    let leavers = Some(counts.deleted + counts.disabled).filter(|number| *number > 0);
    let leavers = leavers.map(|number| count(number, "leaver", "leavers"));
    std::iter::once(rows).chain(leavers).chain(rejected(counts)).collect::<Vec<_>>().join(", ")
}

fn rejected(counts: &Counts) -> Option<String> {
    (counts.rejected > 0).then(|| style(format!("{} rejected", counts.rejected)).magenta().to_string())
}

fn tinted<T>(kind: Kind, text: T) -> StyledObject<T> {
    match kind {
        Kind::Create => style(text).green(),
        Kind::Update => style(text).yellow(),
        Kind::Disable | Kind::Delete => style(text).red(),
    }
}

/// A titled list, cut to `most` items. An empty one is left out.
pub fn section<T>(
    lines: &mut Vec<String>,
    title: StyledObject<String>,
    items: impl Iterator<Item = T> + Clone,
    most: usize,
    show: impl Fn(T) -> String,
) {
    let total = items.clone().count();
    if total > 0 {
        lines.push(format!("\n{} ({total})", title.bold()));
        lines.extend(items.take(most).map(show));
    }
    if total > most {
        lines.push(style(format!("  ... and {} more; --all lists them", total - most)).dim().to_string());
    }
}

/// Names those who lost access, and those who were enabled again, in a run that lists no changes.
fn highlights(lines: &mut Vec<String>, name: &str, sink: &SinkReport, lengths: Lengths) {
    let stopped = sink.status == SinkStatus::Guarded && sink.counts.changed() == 0;
    let [lost, enabled] = if stopped || sink.status == SinkStatus::Planned {
        ["Would lose access", "Would be enabled again"]
    } else {
        ["Lost access", "Enabled again"]
    };
    for (title, is_enabled, total) in
        [(style(lost).red(), false, sink.losing_access), (style(enabled), true, sink.enabled_again)]
    {
        let people = sink.highlights.iter().filter(|change| change.enabled_again == is_enabled).take(lengths.losses);
        let shown: Vec<String> = people.map(headline).collect();
        let more =
            if sink.status == SinkStatus::Applied || stopped { total.saturating_sub(shown.len() as u64) } else { 0 };
        lines.extend(
            (!shown.is_empty())
                .then(|| format!("\n{} ({})", title.bold().to_string() + " at " + name, shown.len() as u64 + more)),
        );
        let more = (more > 0 && !shown.is_empty())
            .then(|| style(format!("  ... and {more} more; --all lists them")).dim().to_string());
        lines.extend(shown.into_iter().chain(more));
    }
}

fn details(lines: &mut Vec<String>, name: &str, sink: &SinkReport, lengths: Lengths) {
    let rest = || sink.changes.iter().filter(|change| change.loses_access.is_none());
    let again = rest().filter(|change| change.enabled_again);
    section(lines, style(format!("Enabled again at {name}")), again, lengths.losses, person);
    let changed = rest().filter(|change| !change.enabled_again && change.action != Kind::Create);
    section(lines, style(format!("Changing at {name}")), changed, lengths.others, person);
    let new = rest().filter(|change| !change.enabled_again && change.action == Kind::Create);
    section(lines, style(format!("New at {name}")), new, lengths.others, person);
    if !sink.sites.is_empty() {
        return;
    }
    let title = style(format!("Missing from the feed, but withheld from the leavers at {name}")).yellow();
    section(lines, title, sink.withheld.iter(), lengths.others, |key| format!("  ? {}", printable(key)));
    lines.extend(
        sink.withheld_reason
            .iter()
            .filter(|_| !sink.withheld.is_empty())
            .map(|reason| format!("  {}", printable(reason))),
    );
    section(lines, style(format!("Skipped at {name}")).yellow(), sink.skipped.iter(), lengths.losses, |skipped| {
        format!("  ? {}: {}", printable(&skipped.key), printable(&skipped.reason))
    });
}

fn headline(change: &PersonChange) -> String {
    let verb = match change.action {
        Kind::Create => "+ create ",
        Kind::Update if change.adopted => "~ adopt  ",
        Kind::Update => "~ update ",
        Kind::Disable => "- disable",
        Kind::Delete => "- delete ",
    };
    let mut head = format!("  {} {}", tinted(change.action, verb), style(printable(&change.key)).bold());
    head.extend(change.name.iter().map(|name| format!("  {}", printable(name))));
    let record = change.id.iter().map(|id| format!("record {}", printable(id)));
    let adopted = (change.adopted && change.action != Kind::Update).then(|| "adopted".to_owned());
    let why = loss(change).map(|why| printable(why).into_owned());
    let remarks: Vec<String> = record.chain(adopted).chain(why).collect();
    if !remarks.is_empty() {
        head += &style(format!("  ({})", remarks.join("; "))).dim().to_string();
    }
    head
}

pub fn person(change: &PersonChange) -> String {
    let is_new = change.action == Kind::Create;
    let shown = || change.fields.iter().filter(|field| !(is_new && field.after.is_blank()));
    let width = shown().map(|field| field.field.len()).max().unwrap_or(0);
    let fields = shown().map(|field| {
        let [before, after] = field.shown().map(quoted);
        let before = if is_new { String::new() } else { format!("{before} {} ", style("->").yellow()) };
        format!("\n      {:width$}  {before}{after}", printable(&field.field))
    });
    let notes = change.notes.iter().map(|note| format!("\n      {}", style(format!("# {}", printable(note))).dim()));
    std::iter::once(headline(change)).chain(fields).chain(notes).collect()
}

/// Why a person loses access, unless the kind of change says it already.
pub fn loss(change: &PersonChange) -> Option<&str> {
    change.loses_access.as_deref().filter(|why| !matches!(*why, "disabled" | "deleted"))
}

/// Text goes in quotes, so that a changed space shows.
fn quoted(value: &Value) -> String {
    match value {
        Value::Text(text) if !text.is_empty() => format!("\"{}\"", printable(text)),
        other => printable(&plain(other)).into_owned(),
    }
}

/// A field's value for people to read, with secrets masked.
pub fn plain(value: &Value) -> String {
    match value {
        Value::Time(time) => {
            time.strftime(if time.second() == 0 { "%Y-%m-%d %H:%M" } else { "%Y-%m-%d %H:%M:%S" }).to_string()
        }
        Value::List(items) if !items.is_empty() => items.iter().map(plain).collect::<Vec<_>>().join(", "),
        Value::Entry(parts) => {
            let given = parts.iter().filter(|(_, part)| !part.is_blank());
            format!(
                "{{{}}}",
                given.map(|(name, part)| format!("{name}: {}", plain(part))).collect::<Vec<_>>().join(", ")
            )
        }
        blank if blank.is_blank() => Value::Null.to_string(),
        other => other.to_string(),
    }
}

pub fn reject(reject: &Reject) -> String {
    format!("  {} {}", style("!").magenta(), printable(&reject_text(reject)))
}

pub fn reject_text(reject: &Reject) -> String {
    let key = reject.key.iter().map(|key| format!(", key {key}"));
    let sink = reject.sink.iter().map(|sink| format!(", at {sink}"));
    let field = reject.field.iter().map(|field| format!(": {field}"));
    let place: String = key.chain(sink).chain(field).collect();
    format!("{}{place}: {}", reject.origin, reject.reason)
}

fn rejects(lines: &mut Vec<String>, report: &Report, lengths: Lengths) {
    section(lines, style("Rejected".to_owned()).magenta(), report.rejects.iter(), lengths.others, reject);
    if report.rejected > report.rejects.len() as u64 && !report.rejects.is_empty() {
        lines.push(format!("  These are the first of {} rejected rows.", report.rejected));
    }
    let file = report.rejects_file.iter().filter(|_| report.rejected > 0);
    lines.extend(file.map(|path| format!("  All of them are in {}", printable(&path.to_string_lossy()))));
}

/// The last line, where the counts leave something unsaid.
fn verdict(report: &Report) -> Option<&'static str> {
    let changed: u64 = report.sinks.values().map(|sink| sink.counts.changed()).sum();
    let is_complete =
        |sink: &SinkReport| sink.differences == Differences::default() && sink.rows.pending == 0 && sink.queued == 0;
    let is_in_order =
        report.status == Status::Done && report.warnings.is_empty() && report.sinks.values().all(is_complete);
    match (report.status, report.planned) {
        (Status::Failed, _) => None,
        (Status::Guarded, true) => Some("The guard would stop this run."),
        (Status::Guarded, false) => None,
        _ if changed == 0 && is_in_order && report.undoes.is_none() => Some("No changes: the targets match the feed."),
        _ if changed == 0 => Some("No changes."),
        (_, true) => Some("This is a plan: nothing has been changed."),
        (_, false) => None,
    }
}
