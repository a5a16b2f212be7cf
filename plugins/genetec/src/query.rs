//! Items of the `q=` language. Every value passes through here, so that none can be read as an operation.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// One item, with its values escaped. It may hold a password, so it has no `Debug`.
#[derive(Clone)]
pub struct Item(String);

impl Item {
    /// A property to read, or any other item that holds no data.
    pub fn fixed(text: &'static str) -> Self {
        Self(text.into())
    }

    pub fn assign(property: &'static str, value: &str) -> Self {
        Self(format!("{property}={}", escape(value)))
    }

    pub fn call(method: &'static str, arguments: &[&str]) -> Self {
        Self(format!("{method}({})", arguments.iter().map(|argument| escape(argument)).collect::<Vec<_>>().join(",")))
    }

    /// A call whose one argument is this item.
    pub fn inside(self, method: &'static str) -> Self {
        Self(format!("{method}({})", self.0))
    }

    /// What the item adds to a URL, with its comma.
    pub fn encoded_length(&self) -> usize {
        encode(&self.0).len() + 3
    }
}

/// The query of a URL. The server undoes the percent-encoding before it splits, so that layer alone protects nothing.
pub fn query<'a>(items: impl IntoIterator<Item = &'a Item>) -> String {
    format!("q={}", encode(&items.into_iter().map(|item| &*item.0).collect::<Vec<_>>().join(",")))
}

/// Percent-encodes a whole expression, or one segment of a path.
pub fn encode(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

fn escape(value: &str) -> String {
    value.chars().flat_map(|c| r"\,@()".contains(c).then_some('\\').into_iter().chain([c])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_layers_are_applied_in_order() {
        let item = Item::assign("LastName", r"Ng, Bo (HR) @A&B\x");
        assert_eq!(query([&item]), "q=LastName%3DNg%5C%2C%20Bo%20%5C%28HR%5C%29%20%5C%40A%26B%5C%5Cx");
    }

    #[test]
    fn the_structure_of_a_nested_call_is_not_escaped() {
        assert_eq!(
            Item::call("PtzPriority", &["a,b", "7"]).inside("AddPtzPriority").0,
            r"AddPtzPriority(PtzPriority(a\,b,7))"
        );
    }
}
