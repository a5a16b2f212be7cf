//! Going on after a mistake, so that one check finds them all.
//!
//! A reader stops at the first wrong value. Here the entry at fault is left out, or given the name that was
//! probably meant, and the reader tries again. What it then makes serves for further checks, never for a run.

use rosterflow_core::config::{Content, Node, Problem, ProblemKind, Problems};
use rosterflow_core::{Error, Result};
use serde::de::DeserializeOwned;

/// Reads `node` as `T`, noting every mistake.
pub fn parse_leniently<T: DeserializeOwned>(node: &Node, problems: &mut Problems) -> Option<T> {
    build_leniently(node, problems, Node::parse)
}

/// Builds something from `node`, noting every mistake.
pub fn build_leniently<T>(node: &Node, problems: &mut Problems, build: impl Fn(&Node) -> Result<T>) -> Option<T> {
    let mut error = match build(node) {
        Ok(built) => return Some(built),
        Err(error) => error,
    };
    let mut node = node.clone();
    let mut left_out: Vec<String> = Vec::new();
    loop {
        if error.problems().is_empty() {
            error = Error::config(error.message());
        }
        let is_our_doing = |problem, kind| left_out.iter().any(|key| follows_from_leaving_out(key, problem, kind));
        let news: Vec<_> =
            error.problems_with_kinds().filter(|&(problem, kind)| !is_our_doing(problem, kind)).collect();
        let mut repaired = false;
        for (problem, kind) in news {
            problems.add_with_kind(problem.position.or(node.position), kind.clone(), &problem.message);
            repaired |= repair(&mut node, problem, kind, &mut left_out);
        }
        if !repaired {
            return None;
        }
        error = match build(&node) {
            Ok(built) => return Some(built),
            Err(error) => error,
        };
    }
}

/// Fails with the problems, less those that only follow from another.
pub fn without_echoes(problems: Problems) -> Result<()> {
    let Err(error) = problems.finish() else { return Ok(()) };
    let is_echo = |problem: &Problem, kind: &ProblemKind| {
        error.problems_with_kinds().any(|(cause, cause_kind)| match (cause_kind, kind) {
            (ProblemKind::UnknownKey { meant: Some(meant) }, ProblemKind::MissingKey(key)) => meant == key,
            (ProblemKind::Unresolved, _) => cause.position == problem.position && *kind != ProblemKind::Unresolved,
            _ => false,
        })
    };
    let kept = error.problems_with_kinds().filter(|(problem, kind)| !is_echo(problem, kind));
    Err(Error::from_problems(kept.map(|(problem, kind)| (problem.clone(), kind.clone()))))
}

fn follows_from_leaving_out(key: &str, problem: &Problem, kind: &ProblemKind) -> bool {
    match kind {
        ProblemKind::MissingKey(missing) => missing == key,
        ProblemKind::UnknownKey { .. } => false,
        // A plugin's own rule, such as "give either `a` or `b`", names its options only by quoting them.
        _ => problem.message.contains(&format!("`{key}`")),
    }
}

/// Renames or removes the entry that a problem points at. Returns whether there was one.
fn repair(node: &mut Node, problem: &Problem, kind: &ProblemKind, left_out: &mut Vec<String>) -> bool {
    if problem.position.is_none() {
        return false;
    }
    let entries = match &mut node.content {
        Content::Map(entries) => entries,
        Content::List(items) => return items.iter_mut().any(|item| repair(item, problem, kind, left_out)),
        _ => return false,
    };
    if let ProblemKind::UnknownKey { meant } = kind
        && let Some(index) = entries.iter().position(|(key, _)| key.position == problem.position)
    {
        match meant.as_deref().filter(|name| entries.iter().all(|(key, _)| key.value != *name)) {
            Some(name) => entries[index].0.value = name.to_owned(),
            None => drop(entries.remove(index)),
        }
        return true;
    }
    if entries.iter_mut().any(|(_, value)| repair(value, problem, kind, left_out)) {
        return true;
    }
    let wrong = entries.iter().position(|(_, value)| value.position == problem.position);
    wrong.map(|index| left_out.push(entries.remove(index).0.value)).is_some()
}

/// Takes the entries with these names out of a map, as a map of their own.
pub fn split_off(node: &mut Node, names: &[&str]) -> Node {
    let taken = match &mut node.content {
        Content::Map(entries) => entries.extract_if(.., |(key, _)| names.contains(&key.value.as_str())).collect(),
        _ => Vec::new(),
    };
    Node { position: node.position, content: Content::Map(taken) }
}

/// Renames each key that the plugin does not know and that is a slip for one of the `shared` keys, and notes it.
pub fn correct_shared_keys(node: &mut Node, shared: &[&str], own: &schemars::Schema, problems: &mut Problems) {
    let Some(own) = own.get("properties").and_then(|properties| properties.as_object()) else { return };
    let Content::Map(entries) = &mut node.content else { return };
    let known: Vec<&str> = shared.iter().copied().chain(own.keys().map(String::as_str)).collect();
    let present: Vec<String> = entries.iter().map(|(key, _)| key.value.clone()).collect();
    for (key, _) in entries.iter_mut().filter(|(key, _)| !known.contains(&key.value.as_str())) {
        let near = rosterflow_core::names::nearest(&key.value, known.iter().copied());
        let is_slip = |near: &&str| strsim::damerau_levenshtein(near, &key.value) <= 2;
        if let Some(near) =
            near.filter(|near| is_slip(near) && shared.contains(near) && !present.iter().any(|key| key == near))
        {
            let kind = ProblemKind::UnknownKey { meant: Some(near.to_owned()) };
            problems.add_with_kind(key.position, kind, format!("unknown key `{}`; did you mean `{near}`?", key.value));
            key.value = near.to_owned();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, serde::Deserialize)]
    struct Options {
        password: String,
        port: Option<u16>,
        tries: Option<u8>,
    }

    #[test]
    fn every_wrong_value_is_found_and_a_misspelt_key_is_not_also_missing() {
        let node = Node::from_yaml("pasword: x\nport: many\ntries: few").unwrap();
        let mut problems = Problems::default();
        let options: Options = parse_leniently(&node, &mut problems).unwrap();
        assert_eq!((options.password.as_str(), options.port, options.tries), ("x", None, None));
        assert_eq!(
            without_echoes(problems).unwrap_err().message(),
            "line 1, column 1: unknown key `pasword`; did you mean `password`?\n\
             line 2, column 7: expected a whole number\n\
             line 3, column 8: expected a whole number"
        );
    }

    #[test]
    fn echoes_are_known_by_their_kinds_whatever_their_words() {
        let line = |line| Some(rosterflow_core::config::Position { line, column: 1 });
        let mut problems = Problems::default();
        problems.add_with_kind(line(1), ProblemKind::UnknownKey { meant: Some("port".into()) }, "slip");
        problems.add_with_kind(line(2), ProblemKind::MissingKey("port".into()), "echo of the slip");
        problems.add_with_kind(line(2), ProblemKind::MissingKey("host".into()), "no host");
        problems.add_with_kind(line(3), ProblemKind::Unresolved, "unset");
        problems.add(line(3), "echo of the variable");
        problems.add(line(4), "the environment variable is only mentioned");
        problems.add(line(4), "wrong");
        let error = without_echoes(problems).unwrap_err();
        let kept: Vec<_> = error.problems().iter().map(|problem| &problem.message).collect();
        assert_eq!(kept, ["slip", "no host", "unset", "the environment variable is only mentioned", "wrong"]);
    }

    #[test]
    fn a_required_value_that_is_wrong_is_not_also_missing() {
        let mut problems = Problems::default();
        assert!(parse_leniently::<Options>(&Node::from_yaml("password: [a]").unwrap(), &mut problems).is_none());
        assert_eq!(without_echoes(problems).unwrap_err().message(), "line 1, column 11: expected text");
    }
}
