//! Pairs of a department and a position.
//!
//! Their names are sent but never compared: a renamed department would otherwise edit everyone in it.

use rosterflow_core::{Error, Fields, Result, Value};
use rosterflow_sink_kit::fields::{entries, flag, text};

#[derive(Clone)]
pub struct Pair {
    pub department: String,
    pub position: String,
    /// Of the department and of the position.
    pub names: Option<(String, String)>,
}

impl PartialEq for Pair {
    fn eq(&self, other: &Self) -> bool {
        self.department == other.department && self.position == other.position
    }
}

/// The pairs in `departments`, each once and the default first.
pub fn pairs(fields: &Fields) -> Result<Vec<Pair>> {
    let mut given = entries(fields, "departments");
    given.sort_by_key(|entry| flag(entry, "default") != Some(true));
    let mut pairs: Vec<Pair> = Vec::new();
    for entry in given {
        let part = |name| text(entry, name).map(str::to_owned);
        let Some(department) = part("department") else { continue };
        let position = part("position").ok_or_else(|| Error::reject("departments", "a department has no position"))?;
        let pair = Pair { department, position, names: part("department_name").zip(part("position_name")) };
        if pairs.contains(&pair) {
            continue;
        }
        if !pairs.is_empty() && flag(entry, "default") == Some(true) {
            return Err(Error::reject("departments", "more than one pair is the default"));
        }
        pairs.push(pair);
    }
    Ok(pairs)
}

/// The pairs as they are compared and remembered.
pub fn to_value(pairs: &[Pair]) -> Value {
    let entry = |(index, pair): (usize, &Pair)| {
        Value::Entry(Fields::from([
            ("department".into(), pair.department.as_str().into()),
            ("position".into(), pair.position.as_str().into()),
            ("default".into(), (index == 0).into()),
        ]))
    };
    Value::List(pairs.iter().enumerate().map(entry).collect())
}
