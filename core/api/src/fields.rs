//! A person's values by field name.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Value;

type Name = Cow<'static, str>;
type Pair = (Name, Value);

/// Values by field name, in name order. A field that is missing is left alone; one that is `Null` is cleared.
///
/// A plan holds each person's fields several times over, so copies share one small sorted list until one is changed.
#[derive(Clone, Default, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Fields(Arc<Vec<Pair>>);

impl Fields {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn place(&self, name: &str) -> Result<usize, usize> {
        self.0.binary_search_by(|(own, _)| (**own).cmp(name))
    }

    pub fn get(&self, name: &(impl AsRef<str> + ?Sized)) -> Option<&Value> {
        // On so short a list a scan beats a search, since most names are told apart by their length.
        let name = name.as_ref();
        self.0.iter().find(|(own, _)| own == name).map(|(_, value)| value)
    }

    pub fn get_mut(&mut self, name: &str) -> Option<&mut Value> {
        self.place(name).ok().map(|place| &mut Arc::make_mut(&mut self.0)[place].1)
    }

    pub fn contains_key(&self, name: &(impl AsRef<str> + ?Sized)) -> bool {
        self.get(name).is_some()
    }

    /// Sets a field, and returns the value that it had.
    pub fn insert(&mut self, name: Name, value: Value) -> Option<Value> {
        let place = self.place(&name);
        let pairs = Arc::make_mut(&mut self.0);
        match place {
            Ok(place) => Some(std::mem::replace(&mut pairs[place].1, value)),
            Err(place) => {
                pairs.insert(place, (name, value));
                None
            }
        }
    }

    pub fn remove(&mut self, name: &(impl AsRef<str> + ?Sized)) -> Option<Value> {
        self.place(name.as_ref()).ok().map(|place| Arc::make_mut(&mut self.0).remove(place).1)
    }

    pub fn retain(&mut self, mut keeps: impl FnMut(&Name, &Value) -> bool) {
        Arc::make_mut(&mut self.0).retain(|(name, value)| keeps(name, value));
    }

    pub fn iter(&self) -> <&Self as IntoIterator>::IntoIter {
        self.0.iter().map(|(name, value)| (name, value))
    }

    pub fn iter_mut(&mut self) -> <&mut Self as IntoIterator>::IntoIter {
        Arc::make_mut(&mut self.0).iter_mut().map(|(name, value)| (name, value))
    }

    pub fn keys(&self) -> impl Iterator<Item = &Name> {
        self.0.iter().map(|(name, _)| name)
    }

    pub fn values(&self) -> impl DoubleEndedIterator<Item = &Value> {
        self.0.iter().map(|(_, value)| value)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.iter_mut().map(|(_, value)| value)
    }

    /// The field's value, which is first set to `value` if the field is missing.
    pub fn get_or_insert(&mut self, name: &'static str, value: Value) -> &mut Value {
        let place = self.place(name).unwrap_or_else(|place| {
            Arc::make_mut(&mut self.0).insert(place, (name.into(), value));
            place
        });
        &mut Arc::make_mut(&mut self.0)[place].1
    }
}

impl std::ops::Index<&str> for Fields {
    type Output = Value;

    /// A missing field reads as `Null`.
    fn index(&self, name: &str) -> &Value {
        self.get(name).unwrap_or(&Value::Null)
    }
}

impl Extend<Pair> for Fields {
    fn extend<I: IntoIterator<Item = Pair>>(&mut self, pairs: I) {
        for (name, value) in pairs {
            self.insert(name, value);
        }
    }
}

impl FromIterator<Pair> for Fields {
    /// Of pairs with one name, the last counts.
    fn from_iter<I: IntoIterator<Item = Pair>>(pairs: I) -> Self {
        let mut pairs = Vec::from_iter(pairs);
        if !pairs.is_sorted_by(|a, b| a.0 < b.0) {
            pairs.reverse();
            pairs.sort_by(|a, b| a.0.cmp(&b.0));
            pairs.dedup_by(|a, b| a.0 == b.0);
        }
        // Shrinking in place would keep the larger block.
        let mut exact = Vec::with_capacity(pairs.len());
        exact.append(&mut pairs);
        Self(Arc::new(exact))
    }
}

impl<const N: usize> From<[Pair; N]> for Fields {
    fn from(pairs: [Pair; N]) -> Self {
        pairs.into_iter().collect()
    }
}

impl IntoIterator for Fields {
    type Item = Pair;
    type IntoIter = std::vec::IntoIter<Pair>;

    fn into_iter(self) -> Self::IntoIter {
        Arc::unwrap_or_clone(self.0).into_iter()
    }
}

impl<'a> IntoIterator for &'a Fields {
    type Item = (&'a Name, &'a Value);
    type IntoIter = std::iter::Map<std::slice::Iter<'a, Pair>, fn(&Pair) -> (&Name, &Value)>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a> IntoIterator for &'a mut Fields {
    type Item = (&'a Name, &'a mut Value);
    type IntoIter = std::iter::Map<std::slice::IterMut<'a, Pair>, fn(&mut Pair) -> (&Name, &mut Value)>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl std::fmt::Debug for Fields {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

impl Serialize for Fields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self)
    }
}

impl<'de> Deserialize<'de> for Fields {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        BTreeMap::<Name, Value>::deserialize(deserializer).map(Self::from_iter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair(name: &'static str, number: i64) -> Pair {
        (name.into(), number.into())
    }

    #[test]
    fn names_are_kept_in_order_and_the_last_value_counts() {
        let fields = Fields::from([pair("b", 1), pair("a", 2), pair("b", 3)]);
        let stored = serde_json::to_string(&fields).unwrap();
        assert_eq!(stored, r#"{"a":{"integer":2},"b":{"integer":3}}"#);
        assert_eq!(serde_json::from_str::<Fields>(&stored).unwrap(), fields);
    }

    #[test]
    fn changing_a_copy_leaves_the_original() {
        let original = Fields::from([pair("a", 1), pair("c", 3)]);
        let mut copy = original.clone();
        copy.extend([pair("b", 2), pair("c", 4)]);
        assert_eq!(copy.remove("a"), Some(1.into()));
        assert_eq!(copy, Fields::from([pair("b", 2), pair("c", 4)]));
        assert_eq!(original, Fields::from([pair("a", 1), pair("c", 3)]));
    }
}
