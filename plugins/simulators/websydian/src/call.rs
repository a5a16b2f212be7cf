//! One call's inputs, and what it returns.

use crate::site::Record;

const BLOCK: usize = 64;

/// The inputs of a call. One that is missing is blank.
pub struct Inputs(pub Record);

impl Inputs {
    pub fn get(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }
}

/// What a successful call returns.
#[derive(Default)]
pub struct Outputs {
    pub fields: Record,
    /// `FetchedData`, for a list call.
    pub rows: Option<Vec<Record>>,
}

impl From<Record> for Outputs {
    fn from(fields: Record) -> Self {
        Self { fields, rows: None }
    }
}

/// The first 64 rows in the order of `key`, from the value that the inputs give for it.
pub fn block(rows: impl Iterator<Item = Record>, key: &str, inputs: &Inputs, inclusive: bool) -> Outputs {
    let start = Some(inputs.get(key));
    let is_wanted = |row: &Record| {
        let at = row.get(key).map(String::as_str);
        at > start || (inclusive && at == start)
    };
    let mut rows: Vec<Record> = rows.filter(is_wanted).collect();
    rows.sort_by(|a, b| a.get(key).cmp(&b.get(key)));
    rows.truncate(BLOCK);
    Outputs { fields: Record::new(), rows: Some(rows) }
}

/// Why a call did not succeed.
pub enum Failure {
    NotFound,
    /// An event type's number.
    Event(u32),
    /// A validation's texts, of which there may be none.
    Errors(Vec<String>),
}

pub type Outcome = Result<Outputs, Failure>;

/// Fails with the text of every rule that is broken.
pub fn validate<const N: usize>(rules: [(bool, &str); N]) -> Result<(), Failure> {
    let errors: Vec<String> = rules.iter().filter(|(broken, _)| *broken).map(|(_, text)| (*text).to_owned()).collect();
    if errors.is_empty() { Ok(()) } else { Err(Failure::Errors(errors)) }
}
