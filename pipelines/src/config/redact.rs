//! Hiding the secrets that a line of a pipeline file may hold. It works on text, since the file may not parse.

use std::borrow::Cow;

const MASK: &str = "********";

/// Whether a key, however it is misspelt, may have a secret as its value.
pub fn names_a_secret(key: &str) -> bool {
    const WORDS: &[&str] =
        &["pass", "passwd", "pw", "pwd", "passphrase", "pin", "apikey", "jaas", "authorization", "pem"];
    const LONG_WORDS: &[&str] = &["password", "secret", "token"];
    // The one ordinary column name that is a slip away from `password`.
    let key = key.to_lowercase().replace("passport", "");
    let words: Vec<&str> = key.split(['_', '-', '.']).collect();
    let is_near =
        |word: &str, long: &str| word.contains(long) || strsim::damerau_levenshtein(word, long) <= long.len() / 4;
    words.iter().any(|word| WORDS.contains(word) || LONG_WORDS.iter().any(|long| is_near(word, long)))
        || words.windows(2).any(|pair| matches!(pair, ["api" | "private" | "access", "key"] | ["user", "info"]))
}

/// The text without the password and the query of a URL.
pub fn without_url_secrets(text: &str) -> Cow<'_, str> {
    let Some((scheme, rest)) = text.split_once("://") else { return Cow::Borrowed(text) };
    let rest = match rest.rsplit_once('@') {
        Some((_, host)) => format!("{MASK}@{host}"),
        None => rest.to_owned(),
    };
    match rest.split_once('?') {
        Some((address, _)) => format!("{scheme}://{address}?{MASK}").into(),
        None => format!("{scheme}://{rest}").into(),
    }
}

/// The line at `index` as it may be shown. Everything after the character at `hide_after` is hidden in any case.
pub fn line(lines: &[&str], index: usize, hide_after: Option<usize>) -> String {
    let line = lines.get(index).copied().unwrap_or_default();
    if continues_a_secret(lines, index) {
        return format!("{}{MASK}", &line[..indent(line)]);
    }
    let line = line.split(" #").next().unwrap_or_default().trim_end();
    let forced = hide_after.and_then(|column| line.char_indices().nth(column)).map(|(at, _)| at);
    let secret = words(line).find(|(at, word)| {
        (names_a_secret(word) || forced.is_some_and(|forced| *at >= forced)) && holds_a_value(&line[at + word.len()..])
    });
    match secret.map(|(at, word)| line.split_at(at + word.len())) {
        Some((shown, _)) if shown.contains("://") => {
            format!("{}{MASK}", shown.split_inclusive("://").next().unwrap_or(""))
        }
        Some((shown, hidden)) => format!("{shown}{}{MASK}", &hidden[..hidden.len() - after_separator(hidden).len()]),
        None => without_url_secrets(line).into_owned(),
    }
}

/// The words of a line outside `${...}`, with their places.
fn words(line: &str) -> impl Iterator<Item = (usize, &str)> {
    let is_part = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-' | '.');
    let starts = line.char_indices().filter(move |(at, c)| is_part(*c) && !line[..*at].ends_with(is_part));
    let outside = starts.filter(|(at, _)| line[..*at].rsplit_once("${").is_none_or(|(_, inside)| inside.contains('}')));
    outside.map(move |(at, _)| (at, line[at..].split(|c| !is_part(c)).next().unwrap_or_default()))
}

fn after_separator(rest: &str) -> &str {
    let rest = rest.strip_prefix(['"', '\'']).filter(|rest| rest.starts_with(':')).unwrap_or(rest);
    rest.strip_prefix([':', '=']).unwrap_or(rest).trim_start()
}

/// Whether anything follows a key but a reference to a variable or a file.
fn holds_a_value(rest: &str) -> bool {
    let value = after_separator(rest).trim_matches(['"', '\'']);
    let reference = value.strip_prefix("${").and_then(|inside| inside.strip_suffix('}'));
    !value.is_empty() && reference.is_none_or(|name| name.contains('}'))
}

fn indent(line: &str) -> usize {
    line.len() - line.trim_start().len()
}

/// Whether the line is indented under a secret's key, as the rest of a long value is.
fn continues_a_secret(lines: &[&str], index: usize) -> bool {
    let Some(line) = lines.get(index) else { return false };
    let above = lines[..index].iter().rev().find(|above| !above.trim().is_empty() && indent(above) < indent(line));
    above.and_then(|above| above.split_once(':')).is_some_and(|(key, _)| names_a_secret(key.trim()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_hidden_however_its_line_is_damaged() {
        for text in [
            "password: hunter2",
            "pasword: hunter2",
            "password hunter2",
            "password=hunter2",
            "password: 'a: hunter2",
            "password: ${A}hunter2",
            "password: ${hunter2",
            "password: >\n  hunter2",
            "\"sasl.password\": hunter2",
            "doors: { username: a, api_key: hunter2 }",
            "state: postgres://me:hunter2@db/x",
            "state: postgres://me:hunter2-pass@db/x",
            "state: postgres://db/x?password=hunter2",
            "endpoint: x # was hunter2",
        ] {
            let lines: Vec<&str> = text.lines().collect();
            let shown = line(&lines, lines.len() - 1, None);
            assert!(!shown.contains("hunter2"), "{shown}");
        }
        assert_eq!(line(&["  kennwort: hunter2"], 0, Some(2)), "  kennwort: ********");
    }

    #[test]
    fn a_line_with_no_secret_is_shown_whole() {
        for text in
            ["key: employee_id", "password: ${WX_PASSWORD}", "password: ${file:/run/secrets/wx}", "a: passport + 1"]
        {
            assert_eq!(line(&[text], 0, None), text);
        }
    }
}
