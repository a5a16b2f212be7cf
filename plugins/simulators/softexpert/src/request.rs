//! A SOAP request, read strictly: namespaces and the case of names count.

use roxmltree::{Document, Node};

const ENVELOPE: &str = "http://schemas.xmlsoap.org/soap/envelope/";

/// The operation, or an element inside it.
#[derive(Clone, Copy)]
pub struct Part<'a>(Node<'a, 'a>);

impl<'a> Part<'a> {
    /// Finds the operation. It and all inside it must be in `namespace`.
    pub fn operation(document: &'a Document<'a>, namespace: &str) -> Result<Self, String> {
        let envelope = Some(document.root_element()).filter(|root| root.has_tag_name((ENVELOPE, "Envelope")));
        let body = envelope.and_then(|root| root.children().find(|child| child.has_tag_name((ENVELOPE, "Body"))));
        let operation = body.and_then(|body| body.first_element_child()).ok_or("Not a SOAP 1.1 request")?;
        match operation.descendants().find(|node| node.is_element() && node.tag_name().namespace() != Some(namespace)) {
            Some(stray) => Err(format!("{} is not in {namespace}", stray.tag_name().name())),
            None => Ok(Self(operation)),
        }
    }

    pub fn name(self) -> &'a str {
        self.0.tag_name().name()
    }

    pub fn parts(self) -> impl Iterator<Item = Part<'a>> {
        self.0.children().filter(Node::is_element).map(Part)
    }

    pub fn part(self, name: &str) -> Option<Self> {
        self.parts().find(|part| part.name() == name)
    }

    /// A child's text, if the child is there.
    pub fn given(self, name: &str) -> Option<&'a str> {
        self.part(name).map(|part| part.0.text().unwrap_or_default())
    }

    pub fn text(self, name: &str) -> &'a str {
        self.given(name).unwrap_or_default()
    }

    /// Fails on a child that is not among `names`, or that comes twice.
    pub fn allow(self, names: &[&str]) -> Result<(), String> {
        let is_single = |name| self.parts().filter(|part| part.name() == name).count() == 1;
        match self.parts().find(|part| !names.contains(&part.name()) || !is_single(part.name())) {
            Some(stray) => Err(format!("Unexpected element {}", stray.name())),
            None => Ok(()),
        }
    }
}
