//! Making sense of one record's lines.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rosterflow_core::text::excerpt;
use rosterflow_input::{Text, limits};

use super::changes::{Change, Modification, Verb};
use super::paragraphs::Unfolded;
use crate::entry::{Entry, Value};

#[derive(Debug, PartialEq)]
pub(super) enum Record {
    Entry(Entry),
    Change {
        dn: String,
        change: Change,
    },
    /// The end of ldapsearch's output, or of one of its pages.
    Outcome {
        failure: Option<String>,
        has_more_pages: bool,
    },
    Referral,
    /// The version line, or something else that tells nothing about people.
    Nothing,
}

/// Why a record cannot be read, with the line at fault. It quotes no value.
pub(super) type Damage = (u64, String);

struct Field<'a> {
    line: u64,
    name: &'a str,
    value: Value,
}

impl Field<'_> {
    fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    fn text(&self) -> Result<&str, Damage> {
        self.value.as_text().ok_or_else(|| match &self.value {
            Value::Spoilt(reason) => (self.line, format!("`{}`: {reason}", self.name)),
            _ => (self.line, format!("`{}` is not text", self.name)),
        })
    }
}

fn field<'a>(line: &'a Unfolded, file: &Text) -> Result<Field<'a>, Damage> {
    let is_name = |name: &&str| {
        name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.;=*".contains(&byte))
    };
    if line.bytes.trim_ascii_end() == b"-" {
        return Ok(Field { line: line.number, name: "-", value: Value::Bytes(Vec::new()) });
    }
    let colon = line.bytes.iter().position(|byte| *byte == b':');
    let name = colon.and_then(|colon| str::from_utf8(&line.bytes[..colon]).ok()).filter(is_name);
    let name = name.ok_or_else(|| (line.number, "this is stray text, not `attribute: value`".to_owned()))?;
    let value = match &line.bytes[name.len() + 1..] {
        [b'<', ..] => Value::Url,
        [b':', encoded @ ..] => {
            match STANDARD.decode(encoded.iter().copied().filter(|byte| *byte != b' ').collect::<Vec<_>>()) {
                Ok(bytes) => Value::Bytes(bytes),
                Err(_) => Value::Spoilt(format!("line {} is not valid base64", line.number)),
            }
        }
        plain if str::from_utf8(plain).is_ok() => Value::Bytes(plain.trim_ascii().to_vec()),
        _ => Value::Spoilt(format!("line {}: {}", line.number, file.undecodable())),
    };
    Ok(Field { line: line.number, name, value })
}

pub(super) fn parse(lines: &[Unfolded], file: &Text) -> Result<Record, Damage> {
    let mut fields = lines.iter().map(|line| field(line, file)).collect::<Result<Vec<_>, _>>()?.into_iter().peekable();
    if let Some(version) = fields.next_if(|field| field.is("version"))
        && version.text()? != "1"
    {
        return Err((version.line, "only LDIF version 1 exists".into()));
    }
    let Some(first) = fields.next() else { return Ok(Record::Nothing) };
    if !first.is("dn") {
        return between_entries(&std::iter::once(first).chain(fields).collect::<Vec<_>>());
    }
    let dn = first.text()?.to_owned();
    while fields.next_if(|field| field.is("control")).is_some() {}
    let kind = fields.next_if(|field| field.is("changetype"));
    let change = match kind.as_ref().map(Field::text).transpose()?.unwrap_or("add").to_ascii_lowercase().as_str() {
        "add" | "ntdsschemaadd" => return entry(dn, fields).map(Record::Entry),
        "modify" | "ntdsschemamodify" => Change::Modify(modifications(fields)?),
        "modrdn" | "moddn" => rename(first.line, &fields.collect::<Vec<_>>())?,
        "delete" => match fields.next() {
            None => Change::Delete,
            Some(extra) => return Err((extra.line, "a delete record has no attributes".into())),
        },
        other => return Err((first.line, format!("there is no change type {}", excerpt(other)))),
    };
    Ok(Record::Change { dn, change })
}

fn entry<'a>(dn: String, fields: impl Iterator<Item = Field<'a>>) -> Result<Entry, Damage> {
    let mut entry = Entry::new(dn);
    for field in fields {
        if field.is("changetype") || field.is("-") {
            return Err((
                field.line,
                "this line belongs in a change record, whose `changetype` follows its `dn`".into(),
            ));
        } else if entry.attributes.len() > limits::COLUMNS {
            return Err((field.line, format!("the entry has more attributes than the limit of {}", limits::COLUMNS)));
        }
        entry.attribute(field.name).values.push(field.value);
    }
    Ok(entry)
}

fn modifications<'a>(mut fields: impl Iterator<Item = Field<'a>>) -> Result<Vec<Modification>, Damage> {
    let mut modifications = Vec::new();
    while let Some(head) = fields.next() {
        let verb = match head.name.to_ascii_lowercase().as_str() {
            "add" => Verb::Add,
            "delete" => Verb::Delete,
            "replace" => Verb::Replace,
            other => {
                return Err((
                    head.line,
                    format!("a modify record may add, delete or replace, but not {}", excerpt(other)),
                ));
            }
        };
        let mut change = Entry::default();
        change.attribute(head.text()?);
        for field in fields.by_ref().take_while(|field| !field.is("-")) {
            change.attribute(field.name).values.push(field.value);
            if change.attributes.len() > 1 {
                return Err((
                    field.line,
                    "this is not the attribute that is being modified; a `-` line may be missing".into(),
                ));
            }
        }
        modifications.extend(change.attributes.pop().map(|attribute| Modification { verb, attribute }));
    }
    Ok(modifications)
}

fn rename(line: u64, fields: &[Field]) -> Result<Change, Damage> {
    let text = |name| fields.iter().find(|field| field.is(name)).map(Field::text).transpose();
    Ok(Change::Rename {
        name: text("newrdn")?.ok_or_else(|| (line, "a rename needs `newrdn`".to_owned()))?.to_owned(),
        keeps_old_name: text("deleteoldrdn")? == Some("0"),
        parent: text("newsuperior")?.map(str::to_owned),
    })
}

/// What ldapsearch writes about the search itself.
fn between_entries(fields: &[Field]) -> Result<Record, Damage> {
    let find = |name| fields.iter().find(|field| field.is(name));
    match fields {
        [first, ..] if first.is("ref") => Ok(Record::Referral),
        [first, ..] if first.is("search") || first.is("result") => {
            let result = find("result").ok_or_else(|| (first.line, "the search has no result".to_owned()))?.text()?;
            let page = find("pagedresults")
                .and_then(|field| field.value.as_text())
                .and_then(|text| text.split_once("cookie="));
            Ok(Record::Outcome {
                failure: (result.split(' ').next() != Some("0")).then(|| excerpt(result)),
                has_more_pages: page.is_some_and(|(_, cookie)| !cookie.is_empty()),
            })
        }
        [first, ..] => {
            Err((first.line, "a record must start with `dn:`; an empty line may have split an entry".into()))
        }
        [] => Ok(Record::Nothing),
    }
}
