//! Matching the names that people type against the names that exist.

use arrow::datatypes::Schema;

use crate::config::{Located, ProblemKind};

const NO_COLUMN: &str = "there is no column `";

/// The form in which column names are compared: `First Name`, `first-name` and `first_name` are one name.
pub fn normalize(name: &str) -> String {
    let words = name.split(|c: char| c.is_whitespace() || c == '-').filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_").to_lowercase()
}

/// Finds a column by its exact name, or else by its normal form. The error is a message for the user.
pub fn find_column(schema: &Schema, name: &str) -> Result<usize, String> {
    match_column(schema, name).map_err(|(_, message)| message)
}

/// [`find_column`] for a name in the pipeline file. The error is a config error at that name.
pub fn require_column(schema: &Schema, name: &Located<String>) -> crate::Result<usize> {
    match_column(schema, &name.value).map_err(|(kind, message)| name.error_with_kind(kind, message))
}

/// [`find_column`] with the kind of the mistake, for a caller that adds to the message.
pub fn match_column(schema: &Schema, name: &str) -> Result<usize, (ProblemKind, String)> {
    let names: Vec<&str> = schema.fields().iter().map(|field| field.name().as_str()).collect();
    if let Some(index) = names.iter().position(|column| *column == name) {
        return Ok(index);
    }
    let wanted = normalize(name);
    let alike: Vec<usize> = (0..names.len()).filter(|&index| normalize(names[index]) == wanted).collect();
    match alike[..] {
        [index] => Ok(index),
        [] => {
            Err((ProblemKind::MissingColumn(name.to_owned()), format!("{NO_COLUMN}{name}`{}", suggestion(name, names))))
        }
        [first, second, ..] => Err((
            ProblemKind::Other,
            format!(
                "`{name}` could be column \"{}\" or \"{}\"; write the exact name in double quotes",
                names[first], names[second]
            ),
        )),
    }
}

/// The name in a message that [`find_column`] gave for a column that does not exist.
///
/// Given an error, use [`Error::missing_columns`](crate::Error::missing_columns).
pub fn missing_column(message: &str) -> Option<&str> {
    Some(message.split_once(NO_COLUMN)?.1.split_once('`')?.0)
}

/// The candidate most like `name`, if any is near enough to be a slip.
pub fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let wanted = normalize(name);
    let scored = candidates.into_iter().map(|candidate| {
        let normal = normalize(candidate);
        let edits = strsim::normalized_damerau_levenshtein(&wanted, &normal);
        let contains = wanted.len().min(normal.len()) > 2 && (normal.contains(&wanted) || wanted.contains(&normal));
        (if contains { edits.max(0.6) + edits / 10.0 } else { edits }, candidate)
    });
    scored.filter(|(score, _)| *score >= 0.55).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, candidate)| candidate)
}

/// The end of a message about an unknown name: the nearest candidate, or else the choice.
pub fn suggestion<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_LISTED: usize = 24;
    let candidates: Vec<&str> = candidates.into_iter().collect();
    if let Some(near) = nearest(name, candidates.iter().copied()) {
        return format!("; did you mean `{near}`?");
    }
    if candidates.is_empty() {
        return String::new();
    }
    let more = if candidates.len() > MOST_LISTED { ", ..." } else { "" };
    format!("; choose from {}{more}", candidates[..candidates.len().min(MOST_LISTED)].join(", "))
}

#[cfg(test)]
mod tests {
    use arrow::datatypes::{DataType, Field};

    use super::*;

    fn schema(names: &[&str]) -> Schema {
        Schema::new(names.iter().map(|name| Field::new(*name, DataType::Utf8, true)).collect::<Vec<_>>())
    }

    #[test]
    fn a_column_matches_whatever_its_case_and_spacing() {
        assert_eq!(find_column(&schema(&["id", " First Name "]), "first_name"), Ok(1));
    }

    #[test]
    fn two_columns_with_one_normal_form_need_the_exact_name() {
        let schema = schema(&["First Name", "FIRST_NAME"]);
        assert!(find_column(&schema, "first_name").unwrap_err().contains("exact name"));
        assert_eq!(find_column(&schema, "FIRST_NAME"), Ok(1));
    }

    #[test]
    fn only_a_column_that_is_not_there_is_missing_and_its_name_is_kept_whole() {
        let schema = schema(&["First Name", "FIRST_NAME"]);
        let error = |name: &str| require_column(&schema, &name.into()).unwrap_err();
        assert_eq!(error("a`b").missing_columns().collect::<Vec<_>>(), ["a`b"]);
        assert_eq!(error("first_name").missing_columns().count(), 0);
        assert_eq!(missing_column(error("site").message()), Some("site"));
    }

    #[test]
    fn a_slip_gets_the_nearest_name() {
        assert_eq!(suggestion("pasword", ["username", "password"]), "; did you mean `password`?");
        assert_eq!(suggestion("zzz", ["a", "b"]), "; choose from a, b");
    }
}
