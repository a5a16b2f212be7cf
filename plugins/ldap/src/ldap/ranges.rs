//! Fetching the rest of an attribute that Active Directory sends in slices.

use crate::entry::{Description, Slice};

/// Attribute descriptions with their values, as a server sends them.
pub(super) type Attributes = Vec<(String, Vec<Vec<u8>>)>;

/// The description to ask for next, if `written` is a slice that is not the final one.
pub(super) fn next_slice(written: &str) -> Option<String> {
    let Description { name, slice } = Description::parse(written);
    Some(format!("{name};range={}-*", slice?.last?.checked_add(1)?))
}

/// The slice that answers the request `asked`. Without one the range stays unfinished, which rejects the entry.
pub(super) fn answer(asked: &str, reply: Attributes) -> Option<(String, Vec<Vec<u8>>)> {
    let asked = Description::parse(asked);
    let start = asked.slice?.first;
    reply.into_iter().find(|(written, values)| {
        let Description { name, slice } = Description::parse(written);
        let advances =
            |Slice { first, last }| first == start && last.is_none_or(|last| last >= first && !values.is_empty());
        name.eq_ignore_ascii_case(&asked.name) && slice.is_some_and(advances)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_slice_that_moves_on_is_an_answer() {
        let asked = next_slice("member;range=0-1499").unwrap();
        assert_eq!(asked, "member;range=1500-*");
        let reply = |written: &str| answer(&asked, vec![(written.to_owned(), vec![b"cn=Bo".to_vec()])]).is_some();
        assert_eq!(["member;range=1500-2999", "member;range=1500-*"].map(reply), [true; 2]);
        assert_eq!(["member;range=0-1499", "member;range=1500-3", "member"].map(reply), [false; 3]);
        assert_eq!(next_slice("member;range=1500-*"), None);
    }
}
