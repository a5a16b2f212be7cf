//! An audit as text, and everyone in it as CSV.

use console::style;
use rosterflow_core::text::{count, printable, push_csv_cell};
use rosterflow_engine::{Audit, AuditFinding, AuditKind, AuditedRecord};

use super::report::section;

pub const KINDS: [(AuditKind, &str); 6] = [
    (AuditKind::LeaverHasAccess, "Leavers with access"),
    (AuditKind::LockedOut, "Locked out"),
    (AuditKind::MarkLost, "Marks lost"),
    (AuditKind::Suspended, "Suspended"),
    (AuditKind::AddedByHand, "Added by hand"),
    (AuditKind::Unowned, "Unowned records"),
];

pub const RECORD_COLUMNS: [&str; 10] =
    ["sink", "record", "key", "name", "owner", "status", "start", "expiry", "cards", "levels"];

pub fn text(audit: &Audit, all: bool) -> String {
    let title = style(format!("Audit of {}", audit.pipeline)).bold();
    let mut lines = vec![format!("{title}: {} reviewed", count(audit.records.len() as u64, "record", "records"))];
    for (kind, title) in KINDS {
        let findings = audit.findings.iter().filter(|finding| finding.kind == kind);
        let is_serious = findings.clone().any(|finding| finding.serious);
        let title = if is_serious { style(title.to_owned()).red() } else { style(title.to_owned()) };
        let most = if kind == AuditKind::Unowned { 10 } else { 50 };
        section(&mut lines, title, findings, if all { usize::MAX } else { most }, finding);
    }
    format!("{}\n\n{}\n", lines.join("\n"), verdict(audit))
}

fn finding(finding: &AuditFinding) -> String {
    let who: Vec<&str> = [&finding.key, &finding.name].into_iter().flatten().map(String::as_str).collect();
    let record = finding.record.as_ref().map(|id| format!(", record {id}")).unwrap_or_default();
    let place = style(printable(&format!("({}{record})", finding.sink)).into_owned()).dim();
    format!("  {}  {place}: {}", style(printable(&who.join("  ")).into_owned()).bold(), printable(&finding.detail))
}

pub fn verdict(audit: &Audit) -> String {
    let serious = audit.findings.iter().filter(|finding| finding.serious).count() as u64;
    let by_name = audit.findings.iter().any(|finding| finding.kind == AuditKind::LeaverHasAccess);
    match serious {
        _ if !audit.errors.is_empty() => "The audit is incomplete: a target could not be read.".into(),
        0 if by_name => "Nothing is certainly wrong, but check the records that have a leaver's name.".into(),
        0 => "No leaver has access, nobody is locked out, and no mark is lost.".into(),
        _ => format!("{} to be put right.", count(serious, "finding needs", "findings need")),
    }
}

pub fn record_cells(record: &AuditedRecord) -> [String; 10] {
    let [key, name, owner] = [&record.key, &record.name, &record.owner].map(|text| text.clone().unwrap_or_default());
    let [start, expiry] = [record.start, record.expiry]
        .map(|time| time.map(|time| time.strftime("%Y-%m-%d %H:%M").to_string()).unwrap_or_default());
    let (cards, levels) = (record.cards.join("; "), record.levels.join("; "));
    [record.sink.clone(), record.record.clone(), key, name, owner, record.status.into(), start, expiry, cards, levels]
}

pub fn csv(audit: &Audit) -> Vec<u8> {
    let mut out = (RECORD_COLUMNS.join(",") + "\n").into_bytes();
    for cells in audit.records.iter().map(record_cells) {
        for (place, cell) in cells.iter().enumerate() {
            out.extend((place > 0).then_some(b','));
            push_csv_cell(cell, b',', &mut out);
        }
        out.push(b'\n');
    }
    out
}
