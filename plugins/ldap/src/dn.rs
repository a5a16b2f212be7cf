//! Distinguished names.

/// Splits at the first of `separators` that is neither escaped nor in quotes.
fn split<'a>(text: &'a str, separators: &[char]) -> (&'a str, Option<&'a str>) {
    let (mut escaped, mut quoted) = (false, false);
    for (at, c) in text.char_indices() {
        if !escaped && !quoted && separators.contains(&c) {
            return (&text[..at], Some(&text[at + 1..]));
        }
        quoted ^= !escaped && c == '"';
        escaped = !escaped && c == '\\';
    }
    (text, None)
}

fn parts<'a>(text: &'a str, separators: &'static [char]) -> impl Iterator<Item = &'a str> {
    std::iter::successors(Some(split(text, separators)), move |(_, rest)| rest.map(|rest| split(rest, separators)))
        .map(|(part, _)| part)
}

fn unescape(value: &str) -> String {
    let value = value.trim_start();
    let value = if value.trim_end().ends_with('\\') { value } else { value.trim_end() };
    let mut rest = value.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).unwrap_or(value).as_bytes();
    let mut bytes = Vec::with_capacity(rest.len());
    let digit = |byte: u8| char::from(byte).to_digit(16).unwrap_or(0) as u8;
    loop {
        let (byte, after) = match rest {
            [b'\\', high, low, after @ ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                (digit(*high) * 16 + digit(*low), after)
            }
            [b'\\', byte, after @ ..] | [byte, after @ ..] => (*byte, after),
            [] => return String::from_utf8_lossy(&bytes).into_owned(),
        };
        bytes.push(byte);
        rest = after;
    }
}

/// The attributes and values of the name's first part: one pair, unless they are joined by `+`.
pub(crate) fn naming_values(dn: &str) -> impl Iterator<Item = (&str, String)> {
    let pairs = parts(split(dn, &[',']).0, &['+']).filter_map(|pair| pair.split_once('='));
    pairs.map(|(attribute, value)| (attribute.trim(), unescape(value)))
}

/// `Lab, Level 2` of `CN=Lab\, Level 2,OU=Groups`. Text that is no DN stays as it is.
pub(crate) fn short_name(dn: &str) -> String {
    naming_values(dn).next().map_or_else(|| dn.to_owned(), |(_, value)| value)
}

pub(crate) fn parent(dn: &str) -> Option<&str> {
    split(dn, &[',']).1.map(str::trim_start)
}

/// The form in which names are compared, whatever their case, spacing and way of escaping. It is itself a DN.
pub(crate) fn normal(dn: &str) -> String {
    let normal_part = |part| {
        let escape = |value: String| value.replace('\\', "\\5c").replace(',', "\\2c").replace('"', "\\22");
        let pairs = naming_values(part).map(|(attribute, value)| format!("{attribute}={}", escape(value)));
        Some(pairs.collect::<Vec<_>>().join("+")).filter(|pairs| !pairs.is_empty()).unwrap_or_else(|| part.to_owned())
    };
    parts(dn, &[',']).map(normal_part).collect::<Vec<_>>().join(",").to_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_escaping_gives_one_name() {
        for dn in [r"CN=Lab\, Zoë,OU=Groups", r"cn=Lab\2C Zo\C3\AB, ou=groups", r#"CN = "Lab, Zoë" ,OU=Groups"#] {
            assert_eq!(short_name(dn), "Lab, Zoë");
            assert_eq!(normal(dn), r"cn=lab\2c zoë,ou=groups");
            assert_eq!(parent(&normal(dn)), Some("ou=groups"));
        }
    }
}
