//! Telling when two keys, or two records, are one person.

use std::collections::BTreeMap;

use rosterflow_core::{Field, Fields, Value};

use super::entries::{EntryId, credentials};

/// The fields under which sinks keep a name in parts, and whole.
pub(crate) const NAME_PARTS: [&str; 2] = ["first_name", "last_name"];
pub(crate) const WHOLE_NAMES: [&str; 4] = ["display_name", "full_name", "caption", "name"];

/// A person's name. `text` gives each of their fields.
pub(crate) fn name_from<'a>(text: impl Fn(&str) -> Option<&'a str>) -> Option<String> {
    let filled = |field: &&str| text(field).filter(|text| !text.trim().is_empty());
    let parts: Vec<&str> = NAME_PARTS.iter().filter_map(filled).collect();
    if parts.is_empty() { WHOLE_NAMES.iter().find_map(filled).map(str::to_owned) } else { Some(parts.join(" ")) }
}

pub(crate) fn name_in(fields: &Fields) -> Option<String> {
    name_from(|field| if let Value::Text(text) = &fields[field] { Some(text) } else { None })
}

/// A name in the form in which it is compared.
pub(crate) fn plain_name(name: &str) -> String {
    name.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// A key apart from case, spaces and the zeros that lead a number.
pub(crate) fn loose_key(key: &str) -> String {
    let mut loose = String::with_capacity(key.len());
    for letter in key.chars().filter(|letter| !letter.is_whitespace()).flat_map(char::to_lowercase) {
        if letter != '0' || loose.ends_with(|last: char| last.is_ascii_digit()) {
            loose.push(letter);
        }
    }
    loose
}

/// What a person can be recognised by.
#[derive(Clone, Debug, Default)]
pub(crate) struct Likeness {
    pub name: Option<String>,
    pub credentials: Vec<(&'static str, EntryId)>,
}

impl Likeness {
    pub fn of(declared: &'static [Field], fields: &Fields) -> Self {
        let credentials = credentials(declared, fields).map(|(field, id)| (field.name, id)).collect();
        Self { name: name_in(fields).map(|name| plain_name(&name)), credentials }
    }

    pub fn shares_name(&self, other: &Self) -> bool {
        self.name.is_some() && self.name == other.name
    }

    /// A card that both hold, as people read it.
    pub fn shared_credential(&self, other: &Self) -> Option<String> {
        let is_shared = |(field, id): &&(&str, EntryId)| {
            other.credentials.iter().any(|(other_field, other)| field == other_field && id.matches(other))
        };
        self.credentials.iter().find(is_shared).map(|(field, id)| id.describe(field))
    }

    /// Whether a record that now has no mark can be the one that was written for this person. The target may have
    /// given a deleted record's ID to someone else.
    pub fn may_be(&self, record: &Self) -> bool {
        let can_tell = !self.credentials.is_empty() && !record.credentials.is_empty();
        !can_tell || self.shares_name(record) || self.shared_credential(record).is_some()
    }
}

/// Whether someone with a new key is an owned person under another.
pub(crate) fn is_look_alike((new_key, new): (&str, &Likeness), (old_key, old): (&str, &Likeness)) -> bool {
    new.shares_name(old) && (new.shared_credential(old).is_some() || loose_key(new_key) == loose_key(old_key))
}

/// The name that a pipeline with no records seems to have had, and how many of its `keys` that name's marks carry.
pub(crate) fn former_name<'a>(marks_of_keys: impl Iterator<Item = &'a str>, keys: usize) -> Option<(&'a str, usize)> {
    let mut counts: BTreeMap<&str, usize> = BTreeMap::new();
    marks_of_keys.for_each(|pipeline| *counts.entry(pipeline).or_default() += 1);
    counts.into_iter().max_by_key(|(_, count)| *count).filter(|(_, count)| count * 2 > keys)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::examples::{PERSON, person};

    fn likeness(name: &str, cards: &str) -> Likeness {
        let mut fields = person(cards);
        fields.insert("name".into(), name.into());
        Likeness::of(PERSON, &fields)
    }

    #[test]
    fn a_look_alike_has_the_name_and_either_a_card_or_the_key() {
        let old = likeness("Ana Ash", "1");
        for (old_key, new_key, name, cards, expected) in [
            ("0017", "17", "Ana Ash", "2", true),
            ("E017", "e 17", "ana  ash", "-", true),
            ("Ana.Ash", "ana.ash", "Ana Ash", "-", true),
            ("C17", "E903", "Ana Ash", "1", true),
            ("C17", "E903", "Ana Ash", "2", false),
            ("0017", "17", "Bo Birch", "1", false),
            ("107", "17", "Ana Ash", "2", false),
            ("170", "17", "Ana Ash", "2", false),
        ] {
            assert_eq!(
                is_look_alike((new_key, &likeness(name, cards)), (old_key, &old)),
                expected,
                "{old_key} {new_key}"
            );
        }
    }

    #[test]
    fn an_unmarked_record_is_someone_elses_only_if_both_name_and_cards_say_so() {
        let written = likeness("Ana Ash", "1");
        for (name, cards, expected) in
            [("Ana Ash", "2", true), ("Ana B", "1", true), ("Bo", "-", true), ("Bo", "2", false)]
        {
            assert_eq!(written.may_be(&likeness(name, cards)), expected, "{name} {cards}");
        }
    }

    #[test]
    fn a_pipeline_is_renamed_if_one_other_name_carries_most_of_its_keys() {
        for (marks, keys, expected) in [("aab", 3, Some(("a", 2))), ("aa", 4, None), ("ab", 2, None), ("", 0, None)] {
            assert_eq!(former_name(marks.split_inclusive(|_| true), keys), expected, "{marks}");
        }
    }
}
