//! What a finished program left behind, and assertions on it.

use std::fmt;
use std::process::Command;

use serde_json::Value;

use crate::Background;

/// Runs any command to its end.
#[track_caller]
pub fn run(command: &mut Command) -> Outcome {
    Background::spawn(command).wait()
}

/// A finished program. Assertions return it, so they chain.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub command: String,
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn assert_code(self, code: i32) -> Self {
        assert!(self.code == Some(code), "expected exit code {code}\n{self}");
        self
    }

    #[track_caller]
    pub fn assert_success(self) -> Self {
        self.assert_code(0)
    }

    #[track_caller]
    pub fn assert_stdout(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "expected {text:?} on standard output\n{self}");
        self
    }

    #[track_caller]
    pub fn assert_stderr(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "expected {text:?} on standard error\n{self}");
        self
    }

    /// The text is on either stream.
    #[track_caller]
    pub fn assert_says(self, text: &str) -> Self {
        assert!(self.says(text), "expected {text:?} in the output\n{self}");
        self
    }

    /// The text is on neither stream.
    #[track_caller]
    pub fn assert_never_says(self, text: &str) -> Self {
        assert!(!self.says(text), "did not expect {text:?} in the output\n{self}");
        self
    }

    /// Standard output is JSON that includes this, as [`assert_includes`] means it.
    #[track_caller]
    pub fn assert_json(self, expected: Value) -> Self {
        if let Some(difference) = difference(&self.json(), &expected, "") {
            panic!("{difference}\n{self}");
        }
        self
    }

    pub fn says(&self, text: &str) -> bool {
        self.stdout.contains(text) || self.stderr.contains(text)
    }

    /// Standard output as one JSON value.
    #[track_caller]
    pub fn json(&self) -> Value {
        match serde_json::from_str(&self.stdout) {
            Ok(value) => value,
            Err(error) => panic!("standard output is not JSON: {error}\n{self}"),
        }
    }

    /// Standard output as one JSON value per line.
    #[track_caller]
    pub fn json_lines(&self) -> Vec<Value> {
        json_lines(&self.stdout)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let code = self.code.map_or("none".to_owned(), |code| code.to_string());
        writeln!(f, "$ {}\nexit code: {code}", self.command)?;
        write!(f, "--- stdout\n{}\n--- stderr\n{}", shortened(&self.stdout), shortened(&self.stderr))
    }
}

fn shortened(text: &str) -> String {
    const KEPT: usize = 2000;
    if text.len() <= 2 * KEPT {
        return text.to_owned();
    }
    let (head, tail) = (text.floor_char_boundary(KEPT), text.floor_char_boundary(text.len() - KEPT));
    format!("{}\n[{} bytes left out]\n{}", &text[..head], tail - head, &text[tail..])
}

/// Parses one JSON value per line.
#[track_caller]
pub fn json_lines(text: &str) -> Vec<Value> {
    let parse = |line| serde_json::from_str(line).unwrap_or_else(|error| panic!("not JSON ({error}): {line}"));
    text.lines().map(parse).collect()
}

/// `actual` has every key of `expected`, at any depth, with the same value. Arrays must have the same length.
#[track_caller]
pub fn assert_includes(actual: &Value, expected: &Value) {
    if let Some(difference) = difference(actual, expected, "") {
        panic!("{difference}\nin {}", shortened(&actual.to_string()));
    }
}

fn difference(actual: &Value, expected: &Value, path: &str) -> Option<String> {
    match (actual, expected) {
        (Value::Object(actual), Value::Object(expected)) => expected.iter().find_map(|(key, wanted)| {
            let path = format!("{path}/{key}");
            actual.get(key).map_or_else(|| Some(format!("{path} is missing")), |found| difference(found, wanted, &path))
        }),
        (Value::Array(actual), Value::Array(expected)) if actual.len() == expected.len() => {
            let mut pairs = actual.iter().zip(expected).enumerate();
            pairs.find_map(|(index, (found, wanted))| difference(found, wanted, &format!("{path}/{index}")))
        }
        _ => (actual != expected).then(|| format!("{path} is {}, expected {expected}", shortened(&actual.to_string()))),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::difference;

    #[test]
    fn inclusion_ignores_extra_keys_and_nothing_else() {
        let actual = json!({"a": {"b": 1, "c": [{"d": 2, "e": 3}]}});
        assert_eq!(difference(&actual, &json!({"a": {"c": [{"d": 2}]}}), ""), None);
        assert_eq!(difference(&actual, &json!({"a": {"b": 2}}), "").unwrap(), "/a/b is 1, expected 2");
        assert_eq!(difference(&actual, &json!({"z": null}), "").unwrap(), "/z is missing");
        assert!(difference(&actual, &json!({"a": {"c": []}}), "").is_some());
    }
}
