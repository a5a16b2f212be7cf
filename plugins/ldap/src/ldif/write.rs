//! Writing an entry as LDIF.

use std::io::{self, Write};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

/// Writes attributes under their descriptions as given. The lines are not folded.
pub(crate) fn write_entry(out: &mut impl Write, dn: &str, attributes: &[(String, Vec<Vec<u8>>)]) -> io::Result<()> {
    write_line(out, "dn", dn.as_bytes())?;
    for (description, values) in attributes {
        values.iter().try_for_each(|value| write_line(out, description, value))?;
        // An empty slice still says where a range ends.
        if values.is_empty() {
            write_line(out, description, b"")?;
        }
    }
    writeln!(out)
}

fn write_line(out: &mut impl Write, name: &str, value: &[u8]) -> io::Result<()> {
    let is_plain = value.iter().all(|byte| (b' '..=b'~').contains(byte)) && value.trim_ascii().len() == value.len();
    if is_plain {
        write!(out, "{name}: ")?;
        out.write_all(value)?;
        writeln!(out)
    } else {
        writeln!(out, "{name}:: {}", STANDARD.encode(value))
    }
}
