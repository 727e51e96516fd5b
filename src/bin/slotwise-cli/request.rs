//! A command's words, as typed with redis-cli's quoting and as sent.

use crate::failure::{Failure, Result};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Request {
    pub words: Vec<Vec<u8>>,
}

impl Request {
    pub fn new(words: &[impl AsRef<[u8]>]) -> Self {
        Self { words: words.iter().map(|word| word.as_ref().to_vec()).collect() }
    }

    pub fn parse(line: &[u8]) -> Result<Self> {
        let (mut words, mut rest) = (Vec::new(), line.trim_ascii_start());
        while !rest.is_empty() {
            words.push(take_word(&mut rest).map_err(|cause| Failure::Usage(cause.into()))?);
            rest = rest.trim_ascii_start();
        }
        Ok(Self { words })
    }

    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// Whether it starts with the words of `name`, which is like `get` or `client list`.
    pub fn is(&self, name: &str) -> bool {
        let mut words = self.words.iter();
        name.split(' ')
            .all(|part| words.next().is_some_and(|word| word.eq_ignore_ascii_case(part.as_bytes())))
    }

    pub fn is_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.is(name))
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut wire = format!("*{}\r\n", self.words.len()).into_bytes();
        for word in &self.words {
            wire.extend(format!("${}\r\n", word.len()).bytes());
            wire.extend(word);
            wire.extend(b"\r\n");
        }
        wire
    }
}

/// The byte that two hexadecimal digits at the start of `text` stand for.
pub fn hexadecimal_byte(text: &[u8]) -> Option<u8> {
    let digit = |index: usize| char::from(*text.get(index)?).to_digit(16);
    Some((digit(0)? * 16 + digit(1)?) as u8)
}

fn take_word(rest: &mut &[u8]) -> std::result::Result<Vec<u8>, &'static str> {
    let mut word = Vec::new();
    while let Some(&byte) = rest.split_off_first().filter(|byte| !byte.is_ascii_whitespace()) {
        if !matches!(byte, b'"' | b'\'') {
            word.push(byte);
            continue;
        }
        take_quoted(rest, byte, &mut word).ok_or("a quote is not closed")?;
        if rest.first().is_some_and(|next| !next.is_ascii_whitespace()) {
            return Err("a closing quote must end its word");
        }
    }
    Ok(word)
}

fn take_quoted(rest: &mut &[u8], quote: u8, word: &mut Vec<u8>) -> Option<()> {
    loop {
        let byte = *rest.split_off_first()?;
        if byte == quote {
            return Some(());
        }
        let is_escape = byte == b'\\' && (quote == b'"' || rest.first() == Some(&quote));
        word.push(if is_escape { take_escaped(rest)? } else { byte });
    }
}

fn take_escaped(rest: &mut &[u8]) -> Option<u8> {
    Some(match (*rest.split_off_first()?, hexadecimal_byte(rest)) {
        (b'x', Some(byte)) => {
            *rest = &rest[2..];
            byte
        }
        (b'a', _) => 7,
        (b'b', _) => 8,
        (b'n', _) => b'\n',
        (b'r', _) => b'\r',
        (b't', _) => b'\t',
        (other, _) => other,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_group_words_and_escape_bytes() {
        let line = br#"  set "a b" "\n\x41\xZ\"" 'it\'s\n' "" x"y z" \n"#;
        let words = ["set", "a b", "\nAxZ\"", "it's\\n", "", "xy z", "\\n"];
        assert_eq!(Request::parse(line).unwrap(), Request::new(&words));
    }

    #[test]
    fn a_quote_must_close_at_the_end_of_its_word() {
        for line in [r#"get "a"#, "get 'a", r#"get "a"b"#, r#"get "a\""#, r#"get "\"#] {
            assert!(Request::parse(line.as_bytes()).is_err(), "{line}");
        }
    }
}
