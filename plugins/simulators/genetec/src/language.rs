//! The `q=` language, after percent-decoding.

/// One comma-separated item.
#[derive(Debug, PartialEq)]
pub enum Item {
    Read(String),
    Write(String, String),
    Add(String, Vec<String>),
    Remove(String, Vec<String>),
    /// The arguments are still escaped, since one may be a call itself.
    Call(String, Vec<String>),
}

/// Parses a whole expression. The server decodes before it splits, so only a backslash protects a comma.
pub fn parse(expression: &str) -> Result<Vec<Item>, String> {
    split(expression, ',')?.iter().filter(|text| !text.is_empty()).map(|text| item(text)).collect()
}

pub fn item(text: &str) -> Result<Item, String> {
    let end = text.find(|c: char| !c.is_ascii_alphanumeric()).unwrap_or(text.len());
    let (name, rest) = (text[..end].to_owned(), &text[end..]);
    let values = |list| Ok::<_, String>(split(list, '@')?.iter().map(|value| unescape(value)).collect());
    let mut chars = rest.chars();
    match (chars.next(), chars.as_str()) {
        (None, _) => Ok(Item::Read(name)),
        (Some('='), value) => Ok(Item::Write(name, unescape(value))),
        (Some('@'), list) => Ok(Item::Add(name, values(list)?)),
        (Some('-'), list) => Ok(Item::Remove(name, values(list)?)),
        (Some('('), ")") => Ok(Item::Call(name, Vec::new())),
        (Some('('), inner) => {
            let arguments = inner.strip_suffix(')').ok_or("text follows a method call")?;
            Ok(Item::Call(name, split(arguments, ',')?))
        }
        _ => Err(format!("cannot parse '{text}'")),
    }
}

/// Cuts at each `separator` that is neither escaped nor inside parentheses.
fn split(text: &str, separator: char) -> Result<Vec<String>, String> {
    let (mut parts, mut part, mut depth) = (Vec::new(), String::new(), 0_u32);
    let mut chars = text.chars();
    while let Some(c) = chars.next() {
        match c {
            '\\' => {
                part.extend([c, chars.next().ok_or("the query ends in a backslash")?]);
                continue;
            }
            '(' => depth += 1,
            ')' => depth = depth.checked_sub(1).ok_or("unbalanced parentheses")?,
            _ if c == separator && depth == 0 => {
                parts.push(std::mem::take(&mut part));
                continue;
            }
            _ => {}
        }
        part.push(c);
    }
    parts.push(part);
    if depth == 0 { Ok(parts) } else { Err("unbalanced parentheses".into()) }
}

pub fn unescape(text: &str) -> String {
    let mut chars = text.chars();
    std::iter::from_fn(|| chars.next().and_then(|c| if c == '\\' { chars.next() } else { Some(c) })).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_backslash_keeps_a_value_whole() {
        let write = |value: &str| Item::Write("LastName".into(), value.into());
        assert_eq!(parse(r"LastName=Ng\, Bo \(HR\) \@A&B\\x").unwrap(), [write(r"Ng, Bo (HR) @A&B\x")]);
        let call = Item::Call("SetPassword".into(), vec!["y".into()]);
        assert_eq!(parse("LastName=x,SetPassword(y)").unwrap(), [write("x"), call]);
        assert_eq!(parse("LastName=bo@example.org").unwrap(), [write("bo@example.org")]);
    }
}
