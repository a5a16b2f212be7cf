//! What the controller's replies mean. Success and failure differ only in the body. No I/O.

use bytes::Bytes;

use super::crypto::Key;
use crate::table;

/// A reply, decrypted and sorted by kind. It has no `Debug`, since it may hold PINs.
pub(super) enum Reply {
    /// The session has expired or is unknown, so the call was not carried out.
    NoSession,
    /// No such record, or an empty list.
    Nothing,
    Failed(Failure),
    Data(Bytes),
}

/// The controller has refused a call. That does not prove that nothing happened.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Failure {
    /// The number in `Command Failed (n)`, whose meaning depends on the command.
    pub code: Option<u32>,
    /// What it said, fit to be shown.
    pub text: String,
}

impl Failure {
    /// An echo of the call could hold a PIN or a table, so words with digits are left out, but for small numbers.
    pub(super) fn new(body: &[u8]) -> Self {
        let said = text(&body[..body.len().min(160)]);
        let numbered = said.split_once('(').and_then(|(start, rest)| {
            let (code, rest) = rest.split_once(')')?;
            start.eq_ignore_ascii_case("command failed ").then_some((code.parse::<u8>().ok()?, rest))
        });
        let (start, rest) =
            numbered.map_or((String::new(), &said[..]), |(code, rest)| (format!("Command Failed ({code}) "), rest));
        let may_be_secret = |word: &str| {
            word.trim_matches(|c: char| c.is_ascii_punctuation()).len() > 2 && word.contains(char::is_numeric)
        };
        let words: Vec<&str> =
            rest.split_whitespace().map(|word| if may_be_secret(word) { "#" } else { word }).collect();
        let text = format!("{start}{}", rosterflow_core::text::printable(&words.join(" ")));
        Self { code: numbered.map(|(code, _)| code.into()), text: text.trim_end().to_owned() }
    }

    /// Whether the firmware lacks the call or the operator the right to it, so that trying again is no use.
    pub fn is_lasting(&self) -> bool {
        matches!(self.code, Some(128..=133)) || self.text.to_ascii_lowercase().contains("access rights")
    }
}

impl Reply {
    /// In an AES session errors, and perhaps tables, still come in clear. `None` if it cannot be decrypted.
    pub(super) fn parse(whole: &Bytes, key: Option<&Key>) -> Option<Self> {
        let body = trim(whole);
        match key {
            Some(key) if !body.is_empty() && const_hex::check_raw(body) && !is_clear_table(body) => {
                Self::parse(&key.decrypt(body)?.into(), None)
            }
            _ if starts_with(body, "<invalid session>") => Some(Self::NoSession),
            _ if body.is_empty() || starts_with(body, "<no response>") => Some(Self::Nothing),
            _ if ["fail", "command failed", "request failed"].iter().any(|start| starts_with(body, start)) => {
                Some(Self::Failed(Failure::new(body)))
            }
            _ => Some(Self::Data(whole.slice_ref(body))),
        }
    }
}

pub(super) fn trim(body: &[u8]) -> &[u8] {
    let end = body.iter().rposition(|&byte| byte != 0 && !byte.is_ascii_whitespace()).map_or(0, |last| last + 1);
    body[..end].trim_ascii_start()
}

pub(super) fn starts_with(body: &[u8], start: &str) -> bool {
    body.get(..start.len()).is_some_and(|found| found.eq_ignore_ascii_case(start.as_bytes()))
}

fn is_clear_table(hex: &[u8]) -> bool {
    let length = hex.get(8..16).and_then(|digits| const_hex::decode_to_array(digits).ok()).map(u32::from_le_bytes);
    starts_with(hex, "C8000000") && length.is_some_and(|length| 2 * u64::from(length) == hex.len() as u64)
}

pub(super) fn number(body: &[u8]) -> Option<u32> {
    str::from_utf8(trim(body)).ok()?.parse().ok()
}

/// The seconds for which a refused login says that the operator is locked out: `FAIL 60` or `FAIL:60`.
pub(super) fn lock_out(body: &[u8]) -> Option<u32> {
    number(trim(body).get(5..)?).filter(|&seconds| seconds > 0)
}

pub(super) fn users(hex: &[u8]) -> Result<table::Page, String> {
    let bytes = const_hex::decode(hex).map_err(|_| "it is not in hex".to_owned())?;
    table::Page::decode(bytes).map_err(|fault| fault.to_string())
}

/// A value of a reply. Firmware differs in how it escapes `&` and `=`, and one way is not UTF-8.
fn text(value: &[u8]) -> String {
    let mut text = String::new();
    for chunk in value.utf8_chunks() {
        text.extend(chunk.valid().chars().map(|c| match c {
            '\u{11}' => '&',
            '\u{12}' => '=',
            other => other,
        }));
        text.extend(chunk.invalid().iter().map(|&byte| match byte {
            0xE0 => '&',
            0xCD => '=',
            other => char::from(other),
        }));
    }
    text
}

/// The `name=value` pairs of a reply. It has no `Debug`, since it may hold a PIN.
#[derive(Default)]
pub(crate) struct Pairs(pub Vec<(String, String)>);

impl Pairs {
    pub(super) fn parse(body: &[u8]) -> Self {
        let pair = |part: &[u8]| {
            let equals = part.iter().position(|&byte| byte == b'=')?;
            Some((text(part[..equals].trim_ascii()), text(&part[equals + 1..])))
        };
        Self(body.split(|&byte| byte == b'&').filter_map(pair).collect())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|pair| pair.0.eq_ignore_ascii_case(name)).map(|pair| pair.1.trim())
    }
}

/// One reply to a list request.
#[derive(Debug, Default, Eq, PartialEq)]
pub(crate) struct Listing {
    pub entries: Vec<(u32, String)>,
    /// How many entries the whole list has, if the reply says.
    pub total: Option<usize>,
}

impl Listing {
    /// `ThisCount` may be stuck to the last name, with no `&` before it. `None` if this is no list.
    pub(super) fn parse(body: &[u8]) -> Option<Self> {
        const COUNTS: &[u8] = b"ThisCount=";
        let (entries, counts) =
            body.split_at(body.windows(COUNTS.len()).rposition(|at| at == COUNTS).unwrap_or(body.len()));
        let numbered = Pairs::parse(entries).0.into_iter().filter_map(|(id, name)| Some((id.parse().ok()?, name)));
        let page = Self {
            entries: numbered.collect(),
            total: Pairs::parse(counts).get("TotalCount").and_then(|n| n.parse().ok()),
        };
        (!page.entries.is_empty() || page.total.is_some()).then_some(page)
    }
}

/// Reads a body as every kind of reply, in clear and in an AES session. It is the entry point for fuzzing.
#[doc(hidden)]
pub fn read_every_way(body: &[u8]) -> usize {
    let key = Key::new("correct horse 42", 2_271_560_481);
    let size = |reply| match reply {
        Some(Reply::Data(data)) => {
            let listed = Listing::parse(&data).map_or(0, |page| page.entries.len());
            Pairs::parse(&data).0.len().max(listed).max(users(&data).map_or(0, |page| page.users().len()))
        }
        _ => usize::from(number(body).or(lock_out(body)).is_some()),
    };
    let whole = Bytes::copy_from_slice(body);
    size(Reply::parse(&whole, None)).max(size(Reply::parse(&whole, Some(&key))))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::table::tests::seeded;

    const SAMPLES: [&[u8]; 7] = [
        b"41=Installer&42=R\xE0D&2499=User2499ThisCount=3&TotalCount=7400",
        b"Command Failed (3) Record processed, but unable to save database.",
        b"<invalid session> < Packet not Init and not encrypted. >",
        b"303132333435363738396162636465662AE1B14B32C9DC2790C594C6B8DBF776",
        b"C80000001C000000C900000014000000A28601000C00000064000000",
        b"FAIL:60",
        b"WXVersion=4.00 312 H179 &MemTotal=1",
    ];

    #[test]
    fn a_count_stuck_to_the_last_name_is_taken_off_it() {
        let names = [(41, "Installer"), (42, "R&D"), (2499, "User2499")].map(|(id, name)| (id, name.to_owned()));
        assert_eq!(Listing::parse(SAMPLES[0]), Some(Listing { entries: names.to_vec(), total: Some(7400) }));
        assert_eq!(
            Listing::parse("1=Zoë\u{11}Bo&ThisCount=1&TotalCount=1".as_bytes()).unwrap().entries,
            [(1, "Zoë&Bo".into())]
        );
        assert_eq!(Listing::parse(b"<html>"), None);
    }

    #[test]
    fn in_an_aes_session_errors_and_tables_may_come_in_clear() {
        let key = Key::new("correct horse 42", 2_271_560_481);
        let parse = |body: &[u8]| Reply::parse(&Bytes::copy_from_slice(body), Some(&key));
        assert!(matches!(parse(SAMPLES[1]), Some(Reply::Failed(Failure { code: Some(3), .. }))));
        assert!(matches!(parse(key.encrypt(b"Request Failed").unwrap().as_bytes()), Some(Reply::Failed(_))));
        assert!(matches!(parse(SAMPLES[2]), Some(Reply::NoSession)));
        assert!(matches!(parse(SAMPLES[3]), Some(Reply::Data(data)) if data == "OK"));
        assert!(matches!(parse(SAMPLES[4]), Some(Reply::Data(data)) if users(&data).unwrap().last_id() == Some(100)));
        assert!(matches!(parse(b" \r\n"), Some(Reply::Nothing)));
        assert!(parse(&SAMPLES[3][..62]).is_none());
    }

    #[test]
    fn a_failure_that_echoes_the_call_shows_no_pin() {
        let failure = Failure::new(b"Command failed (8) over 32: PINNumber=4711 \x1b");
        assert_eq!(failure.text, "Command Failed (8) over 32: # \\u{1b}");
        assert_eq!([&b"FAIL 5"[..], b"FAIL:60", b"FAIL:0", b"FAIL"].map(lock_out), [Some(5), Some(60), None, None]);
    }

    proptest! {
        #![proptest_config(seeded(3000))]

        #[test]
        fn damaged_replies_never_yield_more_than_they_hold(
            sample in prop::sample::select(&SAMPLES[..]),
            edits in prop::collection::vec((0..70usize, prop_oneof![any::<u8>(), b'0'..=b'F', Just(b'&')]), 0..4),
            length in 0..120usize,
        ) {
            let mut body = sample[..length.min(sample.len())].to_vec();
            for (at, byte) in edits {
                body.get_mut(at).into_iter().for_each(|place| *place = byte);
            }
            prop_assert!(read_every_way(&body) <= body.len());
        }
    }
}
