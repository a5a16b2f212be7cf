//! A directory entry, however it was read.

use std::collections::HashSet;

/// One value of an attribute.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub(crate) enum Value {
    Bytes(Vec<u8>),
    /// It stands in another file or on a server, and is never fetched.
    Url,
    /// It cannot be read, for the reason given.
    Spoilt(String),
}

impl Value {
    pub fn as_text(&self) -> Option<&str> {
        if let Self::Bytes(bytes) = self { str::from_utf8(bytes).ok() } else { None }
    }

    /// Equality as most attributes define it.
    pub fn matches(&self, other: &Self) -> bool {
        self == other || self.as_text().zip(other.as_text()).is_some_and(|(a, b)| a.to_lowercase() == b.to_lowercase())
    }
}

/// An attribute's name with its options, such as `cn;lang-en` or `member;range=0-1499`.
pub(crate) struct Description {
    /// Without the options that only say how the values travel.
    pub name: String,
    pub slice: Option<Slice>,
}

/// The part of a long attribute that Active Directory sends at a time.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) struct Slice {
    pub first: u64,
    /// `None` for the final slice.
    pub last: Option<u64>,
}

impl Description {
    pub fn parse(written: &str) -> Self {
        let mut parts = written.split(';');
        let mut description = Self { name: parts.next().unwrap_or_default().to_owned(), slice: None };
        for option in parts.map(str::to_ascii_lowercase).filter(|option| option != "binary") {
            match option.strip_prefix("range=") {
                Some(range) => description.slice = Some(Slice::parse(range)),
                None => description.name.extend([";", &option]),
            }
        }
        description
    }
}

impl Slice {
    /// A range that makes no sense becomes one that nothing can finish.
    fn parse(range: &str) -> Self {
        let parsed = range.split_once('-').and_then(|(first, last)| {
            Some(Self { first: first.parse().ok()?, last: if last == "*" { None } else { Some(last.parse().ok()?) } })
        });
        parsed.unwrap_or(Self { first: u64::MAX, last: Some(u64::MAX) })
    }
}

#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Attribute {
    pub name: String,
    pub values: Vec<Value>,
    slices: Vec<Slice>,
}

impl Attribute {
    /// Where the values that are still missing start, if it came in slices and some are.
    pub fn missing_from(&self) -> Option<u64> {
        let mut slices = self.slices.clone();
        slices.sort();
        let mut next = 0;
        for slice in slices.iter().take_while(|slice| slice.first < u64::MAX) {
            if slice.first > next {
                break;
            }
            next = next.max(slice.last?.saturating_add(1));
        }
        (!slices.is_empty()).then_some(next)
    }

    /// Adds another's values and slices, as a later `add` does.
    pub fn extend(&mut self, other: Self) {
        let known: HashSet<&Value> = self.values.iter().collect();
        let new: Vec<Value> = other.values.into_iter().filter(|value| !known.contains(value)).collect();
        self.values.extend(new);
        self.slices.extend(other.slices);
    }

    pub fn clear(&mut self) {
        self.values.clear();
        self.slices.clear();
    }
}

#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub(crate) struct Entry {
    pub dn: String,
    pub attributes: Vec<Attribute>,
}

impl Entry {
    pub fn new(dn: String) -> Self {
        Self { dn, attributes: Vec::new() }
    }

    pub fn get(&self, name: &str) -> Option<&Attribute> {
        self.attributes.iter().find(|attribute| attribute.name.eq_ignore_ascii_case(name))
    }

    /// The attribute, which is added if it is new.
    pub fn attribute(&mut self, written: &str) -> &mut Attribute {
        let Description { name, slice } = Description::parse(written);
        let index = self.attributes.iter().rposition(|attribute| attribute.name.eq_ignore_ascii_case(&name));
        let index = index.unwrap_or_else(|| {
            self.attributes.push(Attribute { name, values: Vec::new(), slices: Vec::new() });
            self.attributes.len() - 1
        });
        let attribute = &mut self.attributes[index];
        attribute.slices.extend(slice.filter(|slice| attribute.slices.last() != Some(slice)));
        attribute
    }

    pub fn has_class(&self, is_wanted: impl Fn(&str) -> bool) -> bool {
        let classes = self.get("objectClass").into_iter().flat_map(|attribute| &attribute.values);
        classes.filter_map(Value::as_text).any(is_wanted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn missing_from(descriptions: &[&str]) -> Option<u64> {
        let mut entry = Entry::default();
        descriptions.iter().for_each(|description| _ = entry.attribute(description));
        entry.get("member").unwrap().missing_from()
    }

    #[test]
    fn a_range_is_finished_only_by_slices_that_join_up_to_a_final_one() {
        assert_eq!(missing_from(&["member"]), None);
        assert_eq!(missing_from(&["member;range=0-1499", "Member;Range=1500-*"]), None);
        assert_eq!(missing_from(&["member", "member;range=0-1499"]), Some(1500));
        assert_eq!(missing_from(&["member;range=0-1499", "member;range=3000-*"]), Some(1500));
        assert_eq!(missing_from(&["member;range=nonsense"]), Some(0));
    }
}
