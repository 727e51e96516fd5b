//! Redis's quoting, which inline commands and the lines of redis.conf share.

use super::c_text::{is_space, skip_spaces};

/// Visits each word. `None` if a quote is not closed, or is closed in the middle of a word.
pub fn split(mut line: &[u8], mut visit: impl FnMut(&[u8])) -> Option<()> {
    let mut word = Vec::new();
    loop {
        line = skip_spaces(line);
        if line.is_empty() {
            return Some(());
        }
        word.clear();
        line = read_word(line, &mut word)?;
        visit(&word);
    }
}

/// The text as one word that `split` gives back, in ASCII and on one line.
pub fn quote(text: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"\"'\\#=".contains(&byte);
    if !text.is_empty() && text.bytes().all(is_plain) {
        return text.into();
    }
    format!("\"{}\"", text.as_bytes().escape_ascii())
}

/// Returns what follows the word.
fn read_word<'a>(mut line: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    loop {
        match line {
            [] | [b' ' | b'\t' | b'\r' | b'\n', ..] => return Some(line),
            [quote @ (b'"' | b'\''), rest @ ..] => {
                let rest = read_quoted(*quote, rest, word)?;
                return rest.first().is_none_or(|&next| is_space(next)).then_some(rest);
            }
            [byte, rest @ ..] => {
                word.push(*byte);
                line = rest;
            }
        }
    }
}

fn read_quoted<'a>(quote: u8, mut line: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    loop {
        let (byte, rest) = match (quote, line) {
            (_, []) => return None,
            (_, [byte, rest @ ..]) if *byte == quote => return Some(rest),
            (b'"', [b'\\', b'x', high, low, rest @ ..])
                if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() =>
            {
                let digit = |byte: &u8| char::from(*byte).to_digit(16).unwrap_or(0) as u8;
                (digit(high) << 4 | digit(low), rest)
            }
            (b'"', [b'\\', escaped, rest @ ..]) => (unescape(*escaped), rest),
            (b'\'', [b'\\', b'\'', rest @ ..]) => (b'\'', rest),
            (_, [byte, rest @ ..]) => (*byte, rest),
        };
        word.push(byte);
        line = rest;
    }
}

fn unescape(byte: u8) -> u8 {
    match byte {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'b' => 8,
        b'a' => 7,
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::base::seeded::cases(300))]

        #[test]
        fn a_quoted_text_is_read_back(text in "[ab \"'\\\\#x0\\x00\n\r\té]{0,8}") {
            let mut words = Vec::new();
            split(quote(&text).as_bytes(), |word| words.push(word.to_vec())).unwrap();
            prop_assert_eq!(words, [text.into_bytes()]);
        }
    }
}
