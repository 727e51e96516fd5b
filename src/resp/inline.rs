//! Splits a typed command line into words, honouring quotes.

use super::request::OwnedRequest;

/// `None` if a quote is not closed, or is closed in the middle of a word.
pub fn split(mut line: &[u8]) -> Option<OwnedRequest> {
    let (mut request, mut word) = (OwnedRequest::default(), Vec::new());
    loop {
        line = &line[line.iter().take_while(|&&byte| is_space(byte)).count()..];
        if line.is_empty() {
            return Some(request);
        }
        word.clear();
        line = read_word(line, &mut word)?;
        request.push(&word);
    }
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

fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_group_words_and_escape_bytes() {
        let expected = ["set", "a b", "\n\x41\"", "it's\\n", "", "xy z"];
        let line = br#"  set "a b" "\n\x41\"" 'it\'s\n' "" x"y z" "#;
        assert_eq!(split(line), Some(expected.into_iter().collect()));
    }

    #[test]
    fn a_quote_must_close_at_the_end_of_its_word() {
        for line in [r#"get "a"#, "get 'a", r#"get "a"b"#, r#"get "a\""#] {
            assert_eq!(split(line.as_bytes()), None, "{line}");
        }
    }
}
