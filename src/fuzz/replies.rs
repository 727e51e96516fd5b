//! Checks that what a server has sent is whole replies and nothing else.

pub fn check(wire: &[u8]) {
    let (mut rest, mut owed) = (wire, 0);
    while !rest.is_empty() {
        let items = skip_frame(&mut rest);
        let items = items.unwrap_or_else(|| panic!("a malformed reply: {}", wire.escape_ascii()));
        owed = usize::saturating_sub(owed, 1) + items;
    }
    assert_eq!(owed, 0, "an unfinished reply: {}", wire.escape_ascii());
}

/// Gives the number of items that the frame announces.
fn skip_frame(rest: &mut &[u8]) -> Option<usize> {
    let end = memchr::memchr2(b'\r', b'\n', rest)?;
    let (kind, line) = rest[..end].split_first()?;
    *rest = rest[end..].strip_prefix(b"\r\n")?;
    let count = || str::from_utf8(line).ok()?.parse::<usize>().ok();
    match kind {
        b'+' | b'-' | b':' | b',' | b'(' | b'#' | b'_' => Some(0),
        b'$' | b'*' if line == b"-1" => Some(0),
        b'$' | b'=' => {
            *rest = rest.get(count()?..)?.strip_prefix(b"\r\n")?;
            Some(0)
        }
        b'*' | b'~' | b'>' => count(),
        b'%' => Some(2 * count()?),
        _ => None,
    }
}
