//! Splits a typed command line into words, honouring quotes.

use super::request::OwnedRequest;
use crate::base::words;

/// `None` if a quote is not closed, or is closed in the middle of a word.
pub fn split(line: &[u8]) -> Option<OwnedRequest> {
    let mut request = OwnedRequest::default();
    words::split(line, |word| request.push(word))?;
    Some(request)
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
