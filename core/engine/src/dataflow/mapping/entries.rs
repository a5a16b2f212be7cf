//! Reads what a pipeline file gives for a list field: which expression feeds which part of which entry.

use arrow::datatypes::{DataType, Fields};
use rosterflow_core::config::{Content, Node, Problems};
use rosterflow_core::names::{normalize, suggestion};
use rosterflow_core::plugin::Scope;
use rosterflow_core::{Field, FieldType, Result, Role};

use super::converter::Input;

/// Where one part of an entry comes from.
#[derive(Clone)]
pub(super) struct Feed {
    pub input: Input,
    /// The member to take, if the expression gives structs.
    pub member: Option<usize>,
}

impl Feed {
    /// The type of one value.
    pub fn data_type(&self) -> &DataType {
        match (item_type(&self.input), self.member) {
            (DataType::Struct(members), Some(member)) => members[member].data_type(),
            (item, _) => item,
        }
    }
}

fn item_type(input: &Input) -> &DataType {
    match input.expression.data_type() {
        DataType::List(item) => item.data_type(),
        other => other,
    }
}

/// One entry as written, with a place for each declared part.
pub(super) type Entry = Vec<Option<Feed>>;

pub(super) fn main_part(parts: &[Field]) -> usize {
    parts.iter().position(|part| part.role == Role::Main).unwrap_or(0)
}

/// Reads a list of entries, or a single one.
pub(super) fn read(field: &Field, parts: &[Field], node: &Node, scope: &Scope) -> Result<Vec<Entry>> {
    let nodes = if let Content::List(items) = &node.content { &items[..] } else { std::slice::from_ref(node) };
    let nodes = nodes.iter().filter(|node| !matches!(node.content, Content::Null));
    let mut problems = Problems::default();
    let entries: Vec<(Entry, &Node)> =
        nodes.filter_map(|node| Some((problems.keep(read_entry(field, parts, node, scope))?, node))).collect();
    for (index, part) in parts.iter().enumerate() {
        // An entry without the flag would clear what an operator has set.
        let is_flag = matches!(part.role, Role::Disabled | Role::Blocked);
        let needed =
            part.required || part.role == Role::Main || (is_flag && entries.iter().any(|e| e.0[index].is_some()));
        for (_, node) in entries.iter().filter(|(entry, _)| needed && entry[index].is_none()) {
            problems.add(node.position, format!("each entry of `{}` needs `{}`", field.name, part.name));
        }
    }
    problems.finish()?;
    Ok(entries.into_iter().map(|(entry, _)| entry).collect())
}

fn read_entry(field: &Field, parts: &[Field], node: &Node, scope: &Scope) -> Result<Entry> {
    let mut entry: Entry = vec![None; parts.len()];
    let has_parts = matches!(field.kind, FieldType::Entries(_));
    if has_parts && matches!(node.content, Content::Map(_)) {
        let mut problems = Problems::default();
        for (name, node) in node.entries() {
            let input = problems.keep(Input::bind(node, scope));
            match parts.iter().position(|part| part.name == name.value) {
                Some(index) => entry[index] = input.map(|input| Feed { input, member: None }),
                None => {
                    let hint = suggestion(&name.value, parts.iter().map(|part| part.name));
                    problems.add(name.position, format!("`{}` has no part `{}`{hint}", field.name, name.value));
                }
            }
        }
        return problems.finish().map(|()| entry);
    }
    let input = Input::bind(node, scope)?;
    match item_type(&input) {
        DataType::Struct(members) if has_parts => {
            let members = match_members(parts, members).map_err(|stray| {
                let (list, main) = (input.sql.value.trim(), parts[main_part(parts)].name);
                node.error(format!(
                    "`{stray}` matches no part of `{}`; name the parts, as in `{{ {main}: {list}.MEMBER }}`",
                    field.name
                ))
            })?;
            entry = members.into_iter().map(|member| member.map(|_| Feed { input: input.clone(), member })).collect();
        }
        _ => entry[main_part(parts)] = Some(Feed { input, member: None }),
    }
    Ok(entry)
}

/// For each part, the member of a struct that feeds it: by name, and the rest in order. Fails with a stray member.
fn match_members(parts: &[Field], members: &Fields) -> Result<Vec<Option<usize>>, String> {
    let mut matched: Vec<Option<usize>> =
        parts.iter().map(|part| members.iter().position(|member| normalize(member.name()) == part.name)).collect();
    let left: Vec<usize> = (0..members.len()).filter(|member| !matched.contains(&Some(*member))).collect();
    let main = main_part(parts);
    // A flag is never matched by its place: `active` would pass for `disabled`.
    let mut open: Vec<usize> = (0..parts.len())
        .filter(|&part| matched[part].is_none() && !matches!(parts[part].kind, FieldType::Boolean))
        .collect();
    if left.len() == 1 && matched[main].is_none() {
        open = vec![main];
    }
    let mut open = open.into_iter();
    for member in left {
        matched[open.next().ok_or_else(|| members[member].name().clone())?] = Some(member);
    }
    Ok(matched)
}
