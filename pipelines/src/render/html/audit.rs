//! An audit as one page with no script. Every text is escaped.

use rosterflow_core::text::printable;
use rosterflow_engine::{Audit, AuditFinding};

use super::{STYLE, hash};
use crate::render::audit::{KINDS, RECORD_COLUMNS, record_cells, verdict};

/// A browser cannot lay out many more rows. The CSV file has them all.
const MOST_ROWS: usize = 20_000;

pub(super) fn render(audit: &Audit) -> String {
    let notice = |kind: &str, text: &str| format!("<p class=\"notice {kind}\">{}</p>\n", escaped(text));
    let mut notices =
        notice(if audit.findings.iter().any(|finding| finding.serious) { "bad" } else { "info" }, &verdict(audit));
    notices.extend(audit.errors.iter().map(|(sink, error)| notice("bad", &format!("{sink}: {error}"))));
    notices.extend(
        audit.warnings.iter().map(|warning| notice("", &format!("warning[{}]: {warning}", warning.code.name()))),
    );
    notices.extend(audit.notes.iter().map(|note| notice("info", note)));

    let (mut tiles, mut sections) = (String::new(), String::new());
    for (kind, title) in KINDS {
        let findings: Vec<&AuditFinding> = audit.findings.iter().filter(|finding| finding.kind == kind).collect();
        let tint = if findings.iter().any(|finding| finding.serious) { "disable" } else { "" };
        tiles += &format!("<div class=\"tile {tint}\"><b>{}</b>{}</div>", findings.len(), title.to_lowercase());
        let cells = |finding: &&AuditFinding| {
            let [record, key, name] =
                [&finding.record, &finding.key, &finding.name].map(|text| text.clone().unwrap_or_default());
            vec![finding.sink.clone(), record, key, name, finding.detail.clone()]
        };
        sections += &table(title, &["sink", "record", "key", "name", "detail"], findings.iter().map(cells));
    }
    sections += &table("Everyone", &RECORD_COLUMNS, audit.records.iter().map(|record| record_cells(record).into()));
    let (title, made) =
        (escaped(&format!("Audit of {}", audit.pipeline)), jiff::Timestamp::now().strftime("%Y-%m-%d %H:%M UTC"));
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'sha256-{}'\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style>{STYLE}</style>\n</head>\n<body>\n\
         <header><p class=\"brand\">rosterflow</p><h1>{title}</h1><p class=\"muted\">{made}</p></header>\n\
         <main>\n{notices}<div id=\"tiles\">{tiles}</div>\n{sections}\
         <footer id=\"approval\"><span>Reviewed by</span><span>Date</span><span>Signature</span></footer>\n\
         </main>\n</body>\n</html>\n",
        hash(STYLE)
    )
}

/// Nothing, if there are no rows.
fn table(title: &str, header: &[&str], rows: impl ExactSizeIterator<Item = Vec<String>>) -> String {
    let total = rows.len();
    if total == 0 {
        return String::new();
    }
    let header: String = header.iter().map(|name| format!("<th>{name}</th>")).collect();
    let row = |cells: Vec<String>| {
        format!("<tr>{}</tr>\n", cells.iter().map(|cell| format!("<td>{}</td>", escaped(cell))).collect::<String>())
    };
    let rows: String = rows.take(MOST_ROWS).map(row).collect();
    let rest = if total > MOST_ROWS {
        format!("<p class=\"muted\">These are the first {MOST_ROWS}. --csv and --json have them all.</p>")
    } else {
        String::new()
    };
    format!(
        "<section><h2>{title} <span class=\"muted\">{total}</span></h2>\n\
         <table><thead><tr>{header}</tr></thead><tbody>\n{rows}</tbody></table>{rest}</section>\n"
    )
}

fn escaped(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
