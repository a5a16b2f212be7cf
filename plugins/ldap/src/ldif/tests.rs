//! Properties of the LDIF parser.

use std::io::Write;

use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rosterflow_input::{Location, Text};

use super::paragraphs::Paragraphs;
use super::record::{Damage, Record, parse};
use super::write_entry;
use crate::entry::{Entry, Value};

type Written = (String, Vec<(String, Vec<Vec<u8>>)>);

fn records(bytes: &[u8]) -> rosterflow_core::Result<Vec<Result<Record, Damage>>> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).unwrap();
    let mut paragraphs = Paragraphs::new(Text::open(Location::of_copy("test", file).list()?.first(), None)?);
    let mut records = Vec::new();
    while let Some(paragraph) = paragraphs.next()? {
        records.push(parse(&paragraph.lines, paragraphs.text()));
    }
    Ok(records)
}

fn entries() -> impl Strategy<Value = Vec<Written>> {
    let value = prop_oneof![vec(any::<u8>(), 0..40), "[ :<#a-zë\r\n-]{0,90}".prop_map(String::into_bytes)];
    let attributes = btree_map("a[a-z0-9-]{0,8}(;lang-[a-z]{2})?", vec(value, 1..4), 1..6);
    vec(("cn=\\PC{0,60}", attributes.prop_map(|attributes| attributes.into_iter().collect())), 1..5)
}

/// Saves the text as another program might: folded, with comments, and with its own line ends and encoding.
fn saved(text: &str, width: usize, line_end: &str, is_utf16: bool) -> Vec<u8> {
    let fold = |line: &str| {
        let pieces: Vec<_> = line.as_bytes().chunks(width).map(String::from_utf8_lossy).collect();
        let comment = if line.len() % 5 == 1 { "# a folded\n comment\n" } else { "" };
        format!("{comment}{}\n", pieces.join("\n "))
    };
    let text = text.lines().map(fold).collect::<String>().replace('\n', line_end);
    if is_utf16 { format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect() } else { text.into() }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2849), failure_persistence: None, ..Default::default() })]

    #[test]
    fn entries_survive_writing_and_reading(
        entries in entries(),
        width in 1..80usize,
        line_end in prop::sample::select(&["\n", "\r\n"][..]),
        is_utf16: bool,
    ) {
        let (mut text, mut expected) = (Vec::new(), Vec::new());
        for (dn, attributes) in entries {
            write_entry(&mut text, &dn, &attributes).unwrap();
            let mut entry = Entry::new(dn);
            for (name, values) in attributes {
                entry.attribute(&name).values = values.into_iter().map(Value::Bytes).collect();
            }
            expected.push(Ok(Record::Entry(entry)));
        }
        let read = records(&saved(str::from_utf8(&text).unwrap(), width, line_end, is_utf16));
        prop_assert_eq!(read.unwrap(), expected);
    }

    #[test]
    fn no_entry_disappears_without_a_report(lines in vec("(dn|changetype|add|a|ref|-|#| )?(:|::|:<)? ?(modify|add|a|=|é)?", 0..20)) {
        let records = records(lines.join("\n").as_bytes()).unwrap();
        let is_accounted = |record: &&Result<Record, Damage>| matches!(record, Ok(Record::Entry(_) | Record::Change { .. }) | Err(_));
        let entries = lines.iter().filter(|line| line.starts_with("dn:")).count();
        prop_assert!(records.iter().filter(is_accounted).count() >= entries);
    }
}
