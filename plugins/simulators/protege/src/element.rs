//! The framing of a table: a tag, a length that counts the header, and a body.

pub(crate) const HEADER: usize = 8;

/// Takes the tag and body of the first element off `bytes`. `None` if it does not fit.
#[inline]
pub(crate) fn take<'a>(bytes: &mut &'a [u8]) -> Option<(u32, &'a [u8])> {
    let (tag, length) = header(bytes)?;
    let (element, rest) = bytes.split_at_checked(length as usize)?;
    let body = element.get(HEADER..)?;
    *bytes = rest;
    Some((tag, body))
}

/// The tag and the stated length of the first element.
#[inline]
pub(crate) fn header(bytes: &[u8]) -> Option<(u32, u32)> {
    let &[t0, t1, t2, t3, l0, l1, l2, l3] = bytes.first_chunk()?;
    Some((u32::from_le_bytes([t0, t1, t2, t3]), u32::from_le_bytes([l0, l1, l2, l3])))
}

/// The tags and bodies in a container, as far as they fit.
pub(crate) fn elements(mut bytes: &[u8]) -> impl Iterator<Item = (u32, &[u8])> {
    std::iter::from_fn(move || take(&mut bytes))
}

/// The UTF-16 units of a text's body, which follow its character count.
pub(crate) fn units(body: &[u8]) -> impl ExactSizeIterator<Item = u16> {
    body.get(4..).unwrap_or_default().as_chunks().0.iter().map(|unit| u16::from_le_bytes(*unit))
}

pub(crate) fn text(body: &[u8]) -> String {
    char::decode_utf16(units(body)).map(|decoded| decoded.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

/// Appends an element whose body is whatever `fill` appends.
pub(crate) fn write(out: &mut Vec<u8>, tag: u32, fill: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend_from_slice(&tag.to_le_bytes());
    out.extend_from_slice(&[0; 4]);
    fill(out);
    let length = (out.len() - start) as u32;
    out[start + 4..start + HEADER].copy_from_slice(&length.to_le_bytes());
}
