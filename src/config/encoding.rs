//! From a file's bytes to text, however an editor saved it.

/// A file that is not text in any encoding that can be told from its bytes.
#[derive(Debug, PartialEq, Eq)]
pub struct Undecodable {
    pub line: usize,
    pub encoding: &'static str,
}

/// Decodes UTF-8 or UTF-16, drops any byte-order mark, and ends every line with a line feed alone.
///
/// UTF-16 without a mark is known by the zero byte in its first character, which in a valid
/// configuration is ASCII. A legacy code page cannot be known, and is refused.
pub fn decode(bytes: &[u8]) -> Result<String, Undecodable> {
    let (encoding, (text, is_whole)) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => ("UTF-8", (String::new(), false)),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => ("UTF-16", utf16(bytes, u16::from_le_bytes)),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => ("UTF-16", utf16(bytes, u16::from_be_bytes)),
        _ => ("UTF-8", utf8(bytes)),
    };
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    if is_whole { Ok(text) } else { Err(Undecodable { line: text.split('\n').count(), encoding }) }
}

/// The text up to the first fault, and whether that is all of it.
fn utf8(bytes: &[u8]) -> (String, bool) {
    let text = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    (text.into(), text.len() == bytes.len())
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> (String, bool) {
    let units = bytes.as_chunks().0.iter().copied().map(unit);
    let text: String = char::decode_utf16(units).map_while(Result::ok).collect();
    let is_whole = text.encode_utf16().count() * 2 == bytes.len();
    (text, is_whole)
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "# café 🦀\nport = 1\n";

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        for mark in ["", "\u{feff}"] {
            for ending in ["\n", "\r\n", "\r"] {
                let text = format!("{mark}{}", CLEAN.replace('\n', ending));
                let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [little, big, text.into_bytes()] {
                    assert_eq!(decode(&bytes).as_deref(), Ok(CLEAN));
                }
            }
        }
        assert_eq!(decode(b"").as_deref(), Ok(""));
    }

    #[test]
    fn a_fault_names_its_line() {
        assert_eq!(decode(b"\r\n# caf\xe9\n"), Err(Undecodable { line: 2, encoding: "UTF-8" }));
        assert_eq!(decode(b"\xff\xfe\n\0#"), Err(Undecodable { line: 2, encoding: "UTF-16" }));
        assert_eq!(decode(b"\xff\xfe\0\0#\0\0\0"), Err(Undecodable { line: 1, encoding: "UTF-8" }));
    }
}
