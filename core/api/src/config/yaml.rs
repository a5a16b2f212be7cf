//! Builds a [`Node`] tree from YAML events.

use std::collections::HashMap;

use saphyr_parser::{Event, Marker, Parser, ScalarStyle, Span, StrInput};

use super::{Content, Located, Node, Position, Problem};
use crate::{Error, Result};

const DEEPEST: usize = 64;
/// Aliases multiply, so a small file could otherwise fill the memory.
const MOST_NODES: usize = 1_000_000;

pub(super) fn parse(text: &str) -> Result<Node> {
    let parser = Parser::new_from_str(text.trim_start_matches('\u{feff}'));
    let mut builder = Builder { parser, anchors: HashMap::new(), nodes: 0 };
    let mut document = None;
    loop {
        match builder.next()? {
            (Event::StreamEnd, _) => return Ok(document.unwrap_or(Node { position: None, content: Content::Null })),
            (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd | Event::Nothing, _) => {}
            (_, span) if document.is_some() => return Err(mistake(span.start, "a pipeline file holds one document")),
            (event, span) => document = Some(builder.node(event, span, 0)?),
        }
    }
}

fn position(marker: Marker) -> Option<Position> {
    Some(Position { line: marker.line(), column: marker.col() + 1 })
}

fn mistake(marker: Marker, message: impl Into<String>) -> Error {
    Problem::new(position(marker), message).into()
}

struct Builder<'a> {
    parser: Parser<'a, StrInput<'a>>,
    /// Each anchored node, with the number of nodes in it.
    anchors: HashMap<usize, (Node, usize)>,
    nodes: usize,
}

impl<'a> Builder<'a> {
    fn next(&mut self) -> Result<(Event<'a>, Span)> {
        let event = self.parser.next().ok_or_else(|| Error::config("the file ends too early"))?;
        event.map_err(|error| {
            let hint = "; put a value in quotes if it holds `: `, `#`, `{`, `[` or, inside braces, a comma";
            mistake(*error.marker(), format!("this is not valid YAML: {}{hint}", error.info()))
        })
    }

    fn node(&mut self, event: Event<'a>, span: Span, depth: usize) -> Result<Node> {
        let nodes_before = self.nodes;
        self.nodes += 1;
        if depth > DEEPEST || self.nodes > MOST_NODES {
            return Err(mistake(span.start, "the file is nested too deeply or repeats too much"));
        }
        let (content, anchor) = match event {
            Event::Scalar(text, style, anchor, _) => {
                let plain = style == ScalarStyle::Plain;
                let is_null = plain && matches!(&*text, "" | "~" | "null" | "Null" | "NULL");
                (if is_null { Content::Null } else { Content::Scalar { text: text.into_owned(), plain } }, anchor)
            }
            Event::SequenceStart(anchor, _) => (self.list(depth)?, anchor),
            Event::MappingStart(anchor, _) => (self.map(depth)?, anchor),
            Event::Alias(anchor) => {
                let (node, size) =
                    self.anchors.get(&anchor).ok_or_else(|| mistake(span.start, "an alias inside itself"))?;
                self.nodes += size;
                return Ok(node.clone());
            }
            _ => return Err(mistake(span.start, "expected a value")),
        };
        let node = Node { position: position(span.start), content };
        if anchor != 0 {
            self.anchors.insert(anchor, (node.clone(), self.nodes - nodes_before));
        }
        Ok(node)
    }

    fn list(&mut self, depth: usize) -> Result<Content> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd, _) => return Ok(Content::List(items)),
                (event, span) => items.push(self.node(event, span, depth + 1)?),
            }
        }
    }

    fn map(&mut self, depth: usize) -> Result<Content> {
        let mut entries: Vec<(Located<String>, Node)> = Vec::new();
        let mut inherited = Vec::new();
        loop {
            let (key, at) = match self.next()? {
                (Event::MappingEnd, _) => break,
                (Event::Scalar(key, ..), span) => (key.into_owned(), span.start),
                (_, span) => return Err(mistake(span.start, "a key must be a plain name")),
            };
            if entries.iter().any(|(name, _)| name.value == key) {
                return Err(mistake(at, format!("the key `{key}` appears twice")));
            }
            let (event, span) = self.next()?;
            let node = self.node(event, span, depth + 1)?;
            match node.content {
                Content::Map(merged) if key == "<<" => inherited.extend(merged),
                _ => entries.push((Located { value: key, position: position(at) }, node)),
            }
        }
        inherited.retain(|(key, _)| entries.iter().all(|(own, _)| own.value != key.value));
        entries.extend(inherited);
        Ok(Content::Map(entries))
    }
}
