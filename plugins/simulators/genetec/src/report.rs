//! `/report/NAME?q=`: finding entities, a page at a time.

use serde_json::{Value, json};

use crate::directory::{Directory, Entity, Failure, Kind};
use crate::language::Item;

/// Returns the status and the rows. A full page comes with one row of the next.
pub fn run(directory: &Directory, report: &str, items: &[Item]) -> Result<(&'static str, Value), Failure> {
    let setting = |wanted: &str| {
        items.iter().find_map(|item| match item {
            Item::Write(name, value) if name == wanted => Some(value.as_str()),
            _ => None,
        })
    };
    let mut rows: Vec<&Entity> = directory.entities.values().collect();
    match report {
        "UserReport" => rows.retain(|entity| entity.kind == Kind::User),
        "UserGroupReport" => rows.retain(|entity| entity.kind == Kind::UserGroup),
        "EntityConfiguration" => {}
        _ => return Err(Failure("InvalidOperation", format!("There is no report {report}"))),
    }
    for item in items {
        match item {
            Item::Write(name, _) if name.ends_with("SearchMode") || name == "Page" || name == "PageSize" => {}
            Item::Write(name, wanted) if ["Name", "FirstName", "LastName", "Email"].contains(&&**name) => {
                let (field, wanted) = (if name == "Email" { "EmailAddress" } else { name }, wanted.to_lowercase());
                let mode = setting(&format!("{name}SearchMode"));
                rows.retain(|entity| match (mode, entity.text(field).to_lowercase()) {
                    (Some("Is"), text) => text == wanted,
                    (Some("StartsWith"), text) => text.starts_with(&wanted),
                    (_, text) => text.contains(&wanted),
                });
            }
            Item::Add(name, kinds) if name == "EntityTypes" => {
                rows.retain(|e| kinds.contains(&format!("{:?}", e.kind)))
            }
            Item::Add(name, states) if name == "Status" => {
                rows.retain(|e| states.iter().any(|s| s == e.text("UserStatus")))
            }
            Item::Add(name, groups) if name == "UserGroupIds" => {
                rows.retain(|e| groups.iter().any(|g| e.groups.contains(g)))
            }
            _ => return Err(Failure("InvalidOperation", format!("Unsupported filter {item:?}"))),
        }
    }
    let number = |name| setting(name).and_then(|text| text.parse::<usize>().ok()).filter(|&number| number > 0);
    if directory.ignores_paging {
        return Ok(("Ok", rows.iter().map(|entity| json!({ "Guid": entity.guid })).collect()));
    }
    let size = number("PageSize").unwrap_or(1000).min(10_000);
    // Without a page number, the rows come in another order.
    let page = number("Page").unwrap_or_else(|| {
        rows.reverse();
        1
    });
    let mut rows: Vec<_> = rows.into_iter().skip((page - 1).saturating_mul(size)).take(size + 1).collect();
    let status = match rows.len() {
        _ if directory.partial_reports => {
            rows.pop();
            "Partial"
        }
        count if count > size => "TooManyResults",
        _ => "Ok",
    };
    Ok((status, rows.iter().map(|entity| json!({ "Guid": entity.guid })).collect()))
}
