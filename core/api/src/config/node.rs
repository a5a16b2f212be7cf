//! A parsed piece of a pipeline file.

use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Located, Position, Problem, ProblemKind, Problems, deserializer, yaml};
use crate::{Error, Result};

/// A YAML value and where it stands. It may hold secrets, so `Debug` shows only the position.
#[derive(Clone, Serialize)]
pub struct Node {
    pub position: Option<Position>,
    pub content: Content,
}

/// What a [`Node`] holds. Scalars stay text until an option asks for a type, so `0123` keeps its zero.
#[derive(Clone, Deserialize, Serialize)]
pub enum Content {
    Null,
    Scalar {
        text: String,
        /// Written without quotes.
        plain: bool,
    },
    List(Vec<Node>),
    Map(Vec<(Located<String>, Node)>),
}

impl Node {
    /// Parses one YAML document.
    pub fn from_yaml(text: &str) -> Result<Self> {
        yaml::parse(text)
    }

    /// Reads the node as `T`, reporting every unknown key together with the first other mistake.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        let mut problems = Problems::default();
        let parsed = deserializer::read(self, &mut problems);
        problems.finish()?;
        parsed.ok_or_else(|| self.error("this value cannot be read"))
    }

    /// Like [`parse`](Self::parse), but gives the value in spite of unknown keys, so that checking can go on.
    pub fn parse_into<T: DeserializeOwned>(&self, problems: &mut Problems) -> Option<T> {
        deserializer::read(self, problems)
    }

    /// A config error that points at this node.
    pub fn error(&self, message: impl Into<String>) -> Error {
        Problem::new(self.position, message).into()
    }

    /// A config error that points at the value of `key`, or at this node if it has none.
    pub fn error_at(&self, key: &str, message: impl Into<String>) -> Error {
        self.get(key).unwrap_or(self).error(message)
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Content::Scalar { text, .. } = &self.content { Some(text) } else { None }
    }

    /// The entries of a map; none for any other node.
    pub fn entries(&self) -> &[(Located<String>, Node)] {
        if let Content::Map(entries) = &self.content { entries } else { &[] }
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        self.entries().iter().find(|(name, _)| name.value == key).map(|(_, node)| node)
    }

    /// Takes `key` out of a map.
    pub fn remove(&mut self, key: &str) -> Option<Node> {
        let Content::Map(entries) = &mut self.content else { return None };
        let index = entries.iter().position(|(name, _)| name.value == key)?;
        Some(entries.remove(index).1)
    }

    /// Replaces `${NAME}` and `${file:PATH}` in every value, and `$${` with `${`. Keys and structure cannot change.
    pub fn substitute(&mut self, folder: &Path, variable: &dyn Fn(&str) -> Option<String>, problems: &mut Problems) {
        match &mut self.content {
            Content::Null => {}
            Content::Scalar { text, .. } => match expand(text, folder, variable) {
                Ok(expanded) => *text = expanded,
                Err((kind, message)) => problems.add_with_kind(self.position, kind, message),
            },
            Content::List(items) => items.iter_mut().for_each(|item| item.substitute(folder, variable, problems)),
            Content::Map(entries) => {
                entries.iter_mut().for_each(|(_, node)| node.substitute(folder, variable, problems))
            }
        }
    }
}

fn expand(
    text: &str,
    folder: &Path,
    variable: &dyn Fn(&str) -> Option<String>,
) -> Result<String, (ProblemKind, String)> {
    let unclosed = || (ProblemKind::Other, "`${` has no closing `}`; write `$${` for the text itself".to_owned());
    let unresolved = |message| (ProblemKind::Unresolved, message);
    let mut expanded = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("${") {
        expanded.push_str(before);
        if before.ends_with('$') {
            expanded.push('{');
            rest = after;
            continue;
        }
        let (name, tail) = after.split_once('}').ok_or_else(unclosed)?;
        expanded.push_str(&match name.strip_prefix("file:") {
            Some(path) => std::fs::read_to_string(folder.join(path))
                .map_err(|error| unresolved(format!("cannot read the file `{path}`: {error}")))?
                .trim_end_matches(['\r', '\n'])
                .to_owned(),
            None => {
                variable(name).ok_or_else(|| unresolved(format!("the environment variable `{name}` is not set")))?
            }
        });
        rest = tail;
    }
    Ok(expanded + rest)
}

impl std::fmt::Debug for Node {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Node").field("position", &self.position).finish_non_exhaustive()
    }
}

impl<'de> Deserialize<'de> for Node {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer::raw_node(deserializer)
    }
}

impl schemars::JsonSchema for Node {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Any".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({})
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{OneOrMany, Sql};

    #[derive(Debug, Deserialize)]
    struct Options {
        password: String,
        port: u16,
        filter: Option<Sql>,
        #[serde(default)]
        tags: OneOrMany<String>,
        nested: Option<Node>,
    }

    fn load(yaml: &str) -> Result<Options> {
        let mut node = Node::from_yaml(yaml)?;
        let mut problems = Problems::default();
        let variable = |name: &str| (name == "SET").then(|| "8080".to_owned());
        node.substitute(Path::new("."), &variable, &mut problems);
        problems.finish()?;
        node.parse()
    }

    #[test]
    fn scalars_take_the_type_that_the_option_asks_for() {
        let options =
            load("password: 0123$${x}\nport: ${SET}\nfilter: a > 1\ntags: x\nnested: {a: [1, {b: ~}]}").unwrap();
        assert_eq!((options.password.as_str(), options.port), ("0123${x}", 8080));
        assert_eq!(options.filter.unwrap().position, Some(Position { line: 3, column: 9 }));
        assert_eq!(options.tags.0, ["x"]);
        assert_eq!(options.nested.unwrap().get("a").unwrap().position, Some(Position { line: 5, column: 13 }));
    }

    #[test]
    fn every_unknown_key_is_reported_with_its_position_and_the_nearest_key() {
        assert_eq!(
            load("password: x\nport: 1\nfiltre: a\ntag: b").unwrap_err().message(),
            "line 3, column 1: unknown key `filtre`; did you mean `filter`?\n\
             line 4, column 1: unknown key `tag`; did you mean `tags`?"
        );
    }

    #[test]
    fn an_unset_variable_and_a_repeated_key_are_errors_with_positions() {
        let unset = load("password: ${UNSET}").unwrap_err();
        assert_eq!(unset.message(), "line 1, column 11: the environment variable `UNSET` is not set");
        assert!(load("port: 1\nport: 2").unwrap_err().message().starts_with("line 2, column 1"));
    }

    #[test]
    fn a_wrong_value_is_not_repeated_since_it_may_be_a_secret() {
        let error = load("password: x\nport: hunter2").unwrap_err();
        assert_eq!(error.message(), "line 2, column 7: expected a whole number");
    }

    fn kinds(error: Error) -> Vec<ProblemKind> {
        error.problems_with_kinds().map(|(_, kind)| kind.clone()).collect()
    }

    #[test]
    fn a_mistake_has_its_kind() {
        let unknown = |meant: Option<&str>| ProblemKind::UnknownKey { meant: meant.map(str::to_owned) };
        for (text, kind) in [
            ("password: x\nport: 1\nfiltre: a", unknown(Some("filter"))),
            ("password: x\nport: 1\nzzz: a", unknown(None)),
            ("port: 1", ProblemKind::MissingKey("password".into())),
            ("password: ${UNSET}\nport: 1", ProblemKind::Unresolved),
            ("password: ${file:no-such-file}\nport: 1", ProblemKind::Unresolved),
            ("password: ${UNSET\nport: 1", ProblemKind::Other),
            ("password: x\nport: many", ProblemKind::Other),
        ] {
            assert_eq!(kinds(load(text).unwrap_err()), [kind], "{text}");
        }
    }

    #[test]
    fn a_mistake_inside_a_value_that_reads_itself_keeps_its_kind() {
        let read = |text| Node::from_yaml(text).unwrap().parse::<OneOrMany<crate::convert::ColumnSpec>>().unwrap_err();
        assert_eq!(kinds(read("- formt: x")), [ProblemKind::UnknownKey { meant: Some("format".into()) }]);
        assert_eq!(kinds(read("- dat")), [ProblemKind::Other]);
    }
}
