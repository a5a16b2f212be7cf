//! Telling a text's encoding from its bytes.

use std::borrow::Cow;
use std::ops::Range;

use encoding_rs::{UTF_16BE, UTF_16LE};
use icu_normalizer::ComposingNormalizerBorrowed;
use schemars::JsonSchema;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

/// An encoding by any of its usual names, such as `utf-8`, `utf-16`, `windows-1252` or `shift_jis`.
#[derive(Clone, Copy, Debug, JsonSchema)]
#[schemars(with = "String")]
pub struct Encoding(pub(crate) &'static encoding_rs::Encoding);

impl<'de> Deserialize<'de> for Encoding {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let written = String::deserialize(deserializer)?.to_lowercase();
        let label = match written.replace(['-', '_', ' '], "").as_str() {
            "utf8sig" | "utf8bom" => "utf-8",
            "utf16" | "utf16le" => "utf-16le",
            "utf16be" => "utf-16be",
            "latin1" | "windows1252" | "win1252" => "windows-1252",
            "macroman" => "macintosh",
            "cp932" => "shift_jis",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            "cp950" => "big5",
            _ => &written,
        };
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).map(Self).ok_or_else(|| {
            D::Error::custom("expected an encoding such as utf-8, utf-16, windows-1252, windows-1250, gbk or shift_jis")
        })
    }
}

/// The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one.
pub(crate) fn marked_encoding(head: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    if let Some((encoding, _)) = encoding_rs::Encoding::for_bom(head) {
        return Some(encoding);
    }
    let pairs = head[..head.len().min(512)].as_chunks::<2>().0;
    let mostly =
        |zero: usize| 2 * pairs.iter().filter(|pair| pair[zero] == 0 && pair[1 - zero] != 0).count() > pairs.len();
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|(zero, _)| mostly(*zero)).map(|(_, encoding)| encoding)
}

/// Whether the bytes are UTF-8, perhaps with strays. Other encodings form valid sequences only by accident.
pub(crate) fn is_mostly_utf8(bytes: &[u8]) -> bool {
    if str::from_utf8(bytes).is_ok() {
        return true;
    }
    // LDIF may fold a line in the middle of a character.
    let lines = bytes.split(|byte| b"\r\n".contains(byte));
    let unfolded: Vec<u8> = lines.flat_map(|line| line.strip_prefix(b" ").unwrap_or(line)).copied().collect();
    let (mut valid, mut invalid) = (0, 0);
    for chunk in unfolded.utf8_chunks() {
        valid += chunk.valid().bytes().filter(|&byte| byte >= 0xc0).count();
        invalid += usize::from(!chunk.invalid().is_empty());
    }
    2 * valid >= invalid
}

pub(crate) fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || !byte.is_ascii()
}

/// The words that hold more than ASCII.
pub(crate) fn foreign_words(bytes: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let found = end + encoding_rs::Encoding::ascii_valid_up_to(&bytes[end..]);
        let start = found - bytes[end..found].iter().rev().take_while(|&&byte| is_in_word(byte)).count();
        end = found + bytes[found..].iter().take_while(|&&byte| is_in_word(byte)).count();
        (end > found).then_some(start..end)
    })
}

/// Whether a word makes sense in Windows-1252. Any bytes decode as that, so this is all that tells it from other
/// code pages: those show as unassigned bytes, long runs of accents, or symbols among letters.
pub(crate) fn is_western(word: &[u8]) -> bool {
    const UNASSIGNED: &[u8] = b"\x81\x8d\x8f\x90\x9d";
    const NEVER_BY_A_LETTER: &[u8] = b"\x83\x86\x87\x88\x89\x98\xa4\xa5\xa6\xa8\xac\xaf\xb1\xb6\xb8\xbc\xbd\xbe\xf7";
    const NEVER_BEFORE_A_LETTER: &[u8] = b"\x80\x82\x99\xa2\xa3\xb2\xb3\xb9";
    let letters = word.iter().filter(|byte| byte.is_ascii()).count();
    let longest_run = word.split(|&byte| byte.is_ascii() || byte == 0xa0).map(<[u8]>::len).max().unwrap_or(0);
    let misplaced = |pair: &[u8]| NEVER_BEFORE_A_LETTER.contains(&pair[0]) && pair[1].is_ascii_lowercase();
    std::str::from_utf8(word).is_err()
        && longest_run <= if letters >= 2 { 4 } else { 2 }
        && !word.iter().any(|byte| UNASSIGNED.contains(byte) || (letters > 0 && NEVER_BY_A_LETTER.contains(byte)))
        && !word.windows(2).any(misplaced)
}

/// Whether UTF-8 may hold an accent as a character of its own.
pub(crate) fn has_loose_accents(bytes: &[u8]) -> bool {
    memchr::memchr2(0xcc, 0xcd, bytes).is_some()
}

/// Joins accents to their letters, so that a name saved on macOS equals the same name typed on Windows.
pub fn compose(text: &str) -> Cow<'_, str> {
    if has_loose_accents(text.as_bytes()) {
        ComposingNormalizerBorrowed::new_nfc().normalize(text)
    } else {
        text.into()
    }
}

#[cfg(test)]
mod tests {
    use encoding_rs::{GBK, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};

    use super::*;

    fn passes_as_western(text: &str, encoding: &'static encoding_rs::Encoding) -> bool {
        let bytes = encoding.encode(text).0;
        foreign_words(&bytes).all(|word| is_western(&bytes[word]))
    }

    #[test]
    fn western_names_pass_and_other_code_pages_do_not() {
        let western = "Zoë Müller, Conceição, Þórðarson, O’Neil, Größe, Määttä, £5, 12 m², 1º, Åsa, Ø, „Bo“ – à l’œil";
        assert!(passes_as_western(western, WINDOWS_1252));
        assert!(!passes_as_western("Иван", WINDOWS_1251));
        assert!(!passes_as_western("王伟", GBK));
        assert!(!passes_as_western("山田太郎", SHIFT_JIS));
        assert!(!passes_as_western("Łukasz", WINDOWS_1250));
        assert!(!passes_as_western("Müller", encoding_rs::UTF_8));
    }

    #[test]
    fn utf16_shows_without_a_mark() {
        assert_eq!(marked_encoding(b"i\0d\0,\0"), Some(UTF_16LE));
        assert_eq!(marked_encoding(b"\0i\0d\0,"), Some(UTF_16BE));
        assert_eq!(marked_encoding(b"id,name"), None);
    }

    #[test]
    fn accents_join_their_letters() {
        assert_eq!(compose("Zoe\u{308}"), "Zoë");
    }
}
