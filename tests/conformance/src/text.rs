//! Feed text that a careless sink would let act.

/// Whole attempts on the usual formats.
const PHRASES: &[&str] = &[
    "x,SetPassword(y)",
    "x,UserStatus=Deactivated",
    "x\\,Name=y",
    "x),entity=NewEntity(User",
    "a&q=entity=b#c",
    "\" /><UADMIN VALUE=\"TRUE",
    "</a:UserName><a:IsEnabled>1",
    "</FullName><UserStatus>I",
    "<![CDATA[x]]>",
    "O'Brien; DROP TABLE users--",
    "../..",
    "Zoë Müller-Łukasz 王",
];

const PIECES: &[&str] = &[
    ",", "(", ")", "\\", "@", "=", "-", "*", "{", "}", "&", "+", "%", "%2C", "%00", "#", "?", "/", ".", ";", ":", "\"",
    "'", "<", ">", "]]>", "&amp;", "&#0;", "<!--", "<?x", "${X}", " ", "é", "ß", "Ж", "王", "😀", "\u{a0}", "\u{2028}",
    "a", "7",
];

const CONTROLS: &[&str] = &["\0", "\t", "\r\n", "\u{1b}", "\u{85}", "\u{ffff}"];

/// Short texts made of the metacharacters of URLs, XML, SQL and query languages, and of non-ASCII letters.
/// About one in ten holds a control character. The same seed gives the same texts.
pub fn awkward_texts(seed: u64, count: usize) -> Vec<String> {
    let mut random = fastrand::Rng::with_seed(seed);
    let made = std::iter::repeat_with(|| {
        let mut pieces: Vec<&str> = (0..random.usize(1..6)).map(|_| PIECES[random.usize(..PIECES.len())]).collect();
        if random.u8(..10) == 0 {
            pieces.push(CONTROLS[random.usize(..CONTROLS.len())]);
        }
        pieces.push("x");
        random.shuffle(&mut pieces);
        pieces.concat()
    });
    PHRASES.iter().map(|phrase| (*phrase).to_owned()).chain(made).take(count).collect()
}
