//! Small XML documents as trees, and text that is safe inside one.

use std::borrow::Cow;
use std::fmt::Write;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

const DEEPEST: usize = 64;

/// Escapes text for an element or a double-quoted attribute.
pub fn escape(text: &str) -> String {
    escape_where(text, |c| matches!(c, '\t' | '\n' | '\r' | '\u{85}' | '\u{2028}'))
}

/// Like [`escape`], but the result is pure ASCII.
pub fn escape_to_ascii(text: &str) -> String {
    escape_where(text, |c| !(' '..='~').contains(&c))
}

fn escape_where(text: &str, as_number: impl Fn(char) -> bool) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            _ if as_number(c) => _ = write!(escaped, "&#{};", u32::from(c)),
            _ => escaped.push(c),
        }
    }
    escaped
}

/// An element under its local name. Look-ups ignore case, because servers depart from their own descriptions.
#[derive(Clone, Debug, Default)]
pub struct Element {
    pub name: String,
    pub text: String,
    pub children: Vec<Element>,
    attributes: Vec<(String, String)>,
}

impl Element {
    /// Reads a whole document. The error says what is wrong without quoting the document.
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        let text = decode(bytes);
        let mut reader = Reader::from_str(&text);
        reader.config_mut().expand_empty_elements = true;
        read_root(&mut reader).map_err(|why| {
            let read = text.bytes().take(usize::try_from(reader.buffer_position()).unwrap_or(usize::MAX));
            format!("line {}: {why}", read.filter(|&byte| byte == b'\n').count() + 1)
        })
    }

    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    /// The children with this name.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| child.is(name))
    }

    pub fn child(&self, name: &str) -> Option<&Element> {
        self.all(name).next()
    }

    /// The text of a child; empty if there is no such child.
    pub fn text_of(&self, name: &str) -> &str {
        self.child(name).map_or("", |child| &child.text)
    }

    fn open(start: &BytesStart<'_>) -> Option<Self> {
        let mut element = Self { name: start.local_name().into_inner().to_owned(), ..Self::default() };
        for attribute in start.attributes() {
            let attribute = attribute.ok()?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).ok()?;
            element.attributes.push((attribute.key.local_name().into_inner().to_owned(), value.into_owned()));
        }
        Some(element)
    }
}

fn read_root(reader: &mut Reader<&[u8]>) -> Result<Element, &'static str> {
    const MALFORMED: &str = "it is not well-formed XML";
    let mut open: Vec<Element> = Vec::new();
    loop {
        let text = match reader.read_event().map_err(|_| MALFORMED)? {
            Event::Start(_) if open.len() >= DEEPEST => return Err("its elements nest too deeply"),
            Event::Start(start) => {
                open.push(Element::open(&start).ok_or(MALFORMED)?);
                continue;
            }
            Event::End(_) => {
                let closed = open.pop().ok_or(MALFORMED)?;
                match open.last_mut() {
                    Some(parent) => parent.children.push(closed),
                    None => return Ok(closed),
                }
                continue;
            }
            Event::Text(text) => text.xml10_content(),
            Event::CData(text) => text.xml10_content(),
            Event::GeneralRef(name) => {
                quick_xml::escape::unescape(&format!("&{};", &*name)).map_err(|_| MALFORMED)?.into_owned().into()
            }
            Event::DocType(_) => return Err("it has a DOCTYPE, as a web page does"),
            Event::Eof => return Err("it is empty, cut off or not XML"),
            _ => continue,
        };
        if let Some(element) = open.last_mut() {
            element.text.push_str(&text);
        }
    }
}

/// Follows a byte-order mark, then the declaration. Bytes that claim to be UTF-8 and are not are taken as Latin-1.
fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(100)]);
    let declaration = head.trim_start().strip_prefix("<?xml").and_then(|rest| rest.split("?>").next());
    let label = declaration.and_then(|text| text.split_once("encoding")?.1.split(['"', '\'']).nth(1));
    let declared = label.and_then(|label| Encoding::for_label(label.as_bytes())).map(Encoding::output_encoding);
    match declared.unwrap_or(UTF_8).decode(bytes) {
        (_, used, true) if used == UTF_8 => WINDOWS_1252.decode(bytes).0,
        (text, ..) => text,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escaped_text_reads_back_the_same_from_elements_and_attributes() {
        let pieces = ["<", ">", "&", "\"", "'", "]]>", "&amp;", " ", "\r\n", "\t", "é", "😀", "\u{2028}", "<!--", "a"];
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..500 {
            let text: String = (0..random.usize(0..8)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            assert!(escape_to_ascii(&text).is_ascii());
            for escaped in [escape(&text), escape_to_ascii(&text)] {
                let root = Element::parse(format!("<a b=\"{escaped}\">{escaped}</a>").as_bytes()).unwrap();
                assert_eq!((root.attribute("b"), &root.text), (Some(&*text), &text));
            }
        }
    }

    #[test]
    fn latin_1_is_read_whether_or_not_it_is_declared() {
        for head in [&b"<?xml version='1.0' encoding='ISO-8859-1'?>"[..], b""] {
            assert_eq!(Element::parse(&[head, b"<x:a>Zo\xeb</x:a>"].concat()).unwrap().text, "Zoë");
        }
    }

    #[test]
    fn broken_documents_are_errors() {
        for bad in ["", "<a><b></a>", "<a>", "<!DOCTYPE html><html/>", "<a>&own;</a>", &"<a>".repeat(100_000)] {
            assert!(Element::parse(bad.as_bytes()).is_err());
        }
    }
}
