//! Making a server's message fit to show: servers echo requests, secrets and all.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rosterflow_core::text::printable;

const MASK: &str = "(secret)";
const LONGEST: usize = 300;

/// Removes known secrets from text, in the forms that they take in requests. It has no `Debug`.
#[derive(Clone, Default)]
pub struct Redactor {
    forms: Vec<String>,
}

impl Redactor {
    /// For basic authentication, give `user:password` as well, whose Base64 is what a server would echo.
    pub fn new<S: AsRef<str>>(secrets: impl IntoIterator<Item = S>) -> Self {
        Self::default().with(secrets)
    }

    /// A redactor that knows further secrets, such as a token or the PINs of one request.
    pub fn with<S: AsRef<str>>(&self, secrets: impl IntoIterator<Item = S>) -> Self {
        let mut forms = self.forms.clone();
        forms.extend(secrets.into_iter().flat_map(|secret| forms_of(secret.as_ref())).filter(|form| !form.is_empty()));
        forms.sort();
        forms.dedup();
        Self { forms }
    }

    /// The text with secrets masked, and otherwise unchanged.
    pub fn redact(&self, text: &str) -> String {
        // Every match is found before any is masked, since secrets may overlap. Escapes come in either case.
        let lower = text.to_ascii_lowercase();
        let mut hidden = vec![false; text.len()];
        for form in &self.forms {
            lower.match_indices(form).for_each(|(at, found)| hidden[at..at + found.len()].fill(true));
        }
        let mut shown = String::new();
        for (at, c) in text.char_indices() {
            if !hidden[at] {
                shown.push(c);
            } else if at == 0 || !hidden[at - 1] {
                shown.push_str(MASK);
            }
        }
        shown
    }

    /// The start of the text on one printable line, with secrets masked.
    pub fn clean(&self, text: &str) -> String {
        let line = self.redact(text).split_whitespace().collect::<Vec<_>>().join(" ");
        let kept: String = line.chars().take(LONGEST).collect();
        format!("{}{}", printable(&kept), if kept.len() < line.len() { "..." } else { "" })
    }
}

/// A secret as it is, and in a URL, a form, JSON, XML and Base64; all in lower case.
fn forms_of(secret: &str) -> impl Iterator<Item = String> + use<> {
    let form: String = url::form_urlencoded::byte_serialize(secret.as_bytes()).collect();
    let json = serde_json::Value::from(secret).to_string();
    let xml = secret.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let forms = [
        secret.to_owned(),
        utf8_percent_encode(secret, NON_ALPHANUMERIC).to_string(),
        form.replace('+', "%20"),
        form,
        json[1..json.len() - 1].to_owned(),
        xml.replace('"', "&quot;").replace('\'', "&apos;"),
        xml.replace('"', "&quot;").replace('\'', "&#39;"),
        xml,
        STANDARD_NO_PAD.encode(secret),
    ];
    forms.into_iter().map(|form| form.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_masked_in_every_form() {
        let redactor = Redactor::new(["p&ss \"w\"", ""]);
        let echoed = "p&ss \"w\", p%26ss+%22w%22, p&ss \\\"w\\\", p&amp;ss &quot;w&quot;, cCZzcyAidyI=";
        assert_eq!(redactor.clean(echoed), "(secret), (secret), (secret), (secret), (secret)=");
    }

    #[test]
    fn masking_comes_before_cutting_and_overlapping_secrets_leave_nothing() {
        let redactor = Redactor::new(["abcd", "cdef"]);
        assert_eq!(redactor.clean("é\nabcdef\u{1b}"), "é (secret)\\u{1b}");
        assert!(redactor.clean(&format!("{}abcd", "x".repeat(298))).ends_with("x(s..."));
    }
}
