//! rosterflow's call format, version 1: one call and its reply, and a file of calls.

use std::collections::HashMap;

use quick_xml::escape::escape;
use roxmltree::{Document, Node};

use crate::call::{Failure, Inputs, Outcome, Outputs};
use crate::functions;
use crate::site::{Record, Site};

fn root<'a>(document: &'a Document<'a>, name: &str) -> Result<Node<'a, 'a>, String> {
    let root = document.root_element();
    let fits = root.has_tag_name(name) && root.attribute("version") == Some("1");
    if fits { Ok(root) } else { Err(format!("expected <{name} version=\"1\">")) }
}

fn elements<'a>(parent: Node<'a, 'a>) -> impl Iterator<Item = Node<'a, 'a>> {
    parent.children().filter(Node::is_element)
}

/// The function and inputs of a `Call`. `earlier` has the outputs that its inputs may refer to, by call ID.
fn read_call(call: Node<'_, '_>, earlier: &HashMap<String, Outputs>) -> Result<(String, Inputs), String> {
    let mut inputs = Record::new();
    for input in elements(call) {
        let value = match (input.attribute("from"), input.attribute("field")) {
            (Some(id), Some(field)) => {
                let outputs = earlier.get(id).ok_or(format!("there is no earlier call {id}"))?;
                let record = match outputs.rows.as_deref() {
                    None => &outputs.fields,
                    Some([only]) => only,
                    Some(_) => return Err(format!("call {id} did not fetch exactly one row")),
                };
                record.get(field).cloned().ok_or(format!("call {id} has no output {field}"))?
            }
            _ => input.text().unwrap_or_default().to_owned(),
        };
        if input.first_element_child().is_some() || inputs.insert(input.tag_name().name().into(), value).is_some() {
            return Err("inputs are flat, and each comes once".into());
        }
    }
    Ok((call.attribute("function").ok_or("a Call needs a function")?.to_owned(), Inputs(inputs)))
}

/// Reads a request's body.
pub fn read_request(body: &str) -> Result<(String, Inputs), String> {
    let document = Document::parse(body).map_err(|error| error.to_string())?;
    read_call(root(&document, "Call")?, &HashMap::new())
}

pub fn reply(outcome: &Outcome) -> String {
    let flat = |record: &Record| {
        record.iter().map(|(name, value)| format!("<{name}>{}</{name}>", escape(value))).collect::<String>()
    };
    let (status, rest) = match outcome {
        Ok(Outputs { fields, rows: None }) => ("Successful", format!("<Output>{}</Output>", flat(fields))),
        Ok(Outputs { rows: Some(rows), .. }) => {
            let listed: String = rows.iter().map(|row| format!("<Row>{}</Row>", flat(row))).collect();
            ("Successful", format!("<RowsFetched>{}</RowsFetched><FetchedData>{listed}</FetchedData>", rows.len()))
        }
        Err(Failure::NotFound) => ("InstanceNotFound", String::new()),
        Err(Failure::Event(number)) => {
            ("Error", format!("<EventType>WSE{number:04}</EventType><EventText>Event {number}</EventText>"))
        }
        Err(Failure::Errors(texts)) => {
            ("Error", texts.iter().map(|text| format!("<ErrorMessage>{}</ErrorMessage>", escape(text))).collect())
        }
    };
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Reply version=\"1\"><Status>{status}</Status>{rest}</Reply>")
}

impl Site {
    /// Runs a file of calls as a batch job must, and returns the keys of the groups that it had to abandon.
    pub fn run_file(&mut self, xml: &str) -> Result<Vec<String>, String> {
        let document = Document::parse(xml).map_err(|error| error.to_string())?;
        let abandoned = elements(root(&document, "Calls")?).filter(|group| self.run_group(*group).is_none());
        Ok(abandoned.map(|group| group.attribute("key").unwrap_or_default().to_owned()).collect())
    }

    fn run_group(&mut self, group: Node<'_, '_>) -> Option<()> {
        let mut earlier = HashMap::new();
        for call in elements(group) {
            let (function, inputs) = read_call(call, &earlier).ok()?;
            match functions::call(self, &function, &inputs)? {
                Ok(outputs) => _ = earlier.insert(call.attribute("id")?.to_owned(), outputs),
                Err(_) if call.attribute("optional") == Some("true") => {}
                Err(_) => return None,
            }
        }
        Some(())
    }
}
