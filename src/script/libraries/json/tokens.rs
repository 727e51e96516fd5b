//! Splits JSON text into tokens. A zero byte ends the text.

use std::borrow::Cow;

use super::super::export::Failure;
use super::number;

#[derive(PartialEq)]
pub enum Token<'a> {
    ObjectBegin,
    ObjectEnd,
    ArrayBegin,
    ArrayEnd,
    Colon,
    Comma,
    String(Cow<'a, [u8]>),
    Number(f64),
    Boolean(bool),
    Null,
    End,
    Invalid(&'static str),
}

pub struct Tokens<'a> {
    text: &'a [u8],
    offset: usize,
    /// Where the last token starts, or where it went wrong.
    start: usize,
    allow_extensions: bool,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a [u8], allow_extensions: bool) -> Self {
        Self { text, offset: 0, start: 0, allow_extensions }
    }

    /// The number of bytes read.
    pub fn offset(&self) -> usize {
        self.offset
    }

    pub fn read(&mut self) -> Token<'a> {
        while matches!(self.rest().first(), Some(b' ' | b'\t' | b'\n' | b'\r')) {
            self.offset += 1;
        }
        self.start = self.offset;
        let (token, length) = match self.rest() {
            [] | [0, ..] => (Token::End, 0),
            [b'{', ..] => (Token::ObjectBegin, 1),
            [b'}', ..] => (Token::ObjectEnd, 1),
            [b'[', ..] => (Token::ArrayBegin, 1),
            [b']', ..] => (Token::ArrayEnd, 1),
            [b':', ..] => (Token::Colon, 1),
            [b',', ..] => (Token::Comma, 1),
            [b'"', ..] => return self.string(),
            [b'-' | b'0'..=b'9', ..] => return self.number(),
            rest if rest.starts_with(b"true") => (Token::Boolean(true), 4),
            rest if rest.starts_with(b"false") => (Token::Boolean(false), 5),
            rest if rest.starts_with(b"null") => (Token::Null, 4),
            rest if self.allow_extensions && number::is_extension(rest) => return self.number(),
            _ => (Token::Invalid("invalid token"), 0),
        };
        self.offset += length;
        token
    }

    /// The failure for having just read `found`.
    pub fn unexpected(&self, expected: &str, found: &Token) -> Failure {
        let found = match found {
            Token::ObjectBegin => "T_OBJ_BEGIN",
            Token::ObjectEnd => "T_OBJ_END",
            Token::ArrayBegin => "T_ARR_BEGIN",
            Token::ArrayEnd => "T_ARR_END",
            Token::Colon => "T_COLON",
            Token::Comma => "T_COMMA",
            Token::String(_) => "T_STRING",
            Token::Number(_) => "T_NUMBER",
            Token::Boolean(_) => "T_BOOLEAN",
            Token::Null => "T_NULL",
            Token::End => "T_END",
            Token::Invalid(reason) => reason,
        };
        let position = self.start + 1;
        Failure::Message(format!("Expected {expected} but found {found} at character {position}"))
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.offset..]
    }

    fn invalid(&mut self, reason: &'static str) -> Token<'a> {
        self.start = self.offset;
        Token::Invalid(reason)
    }

    fn number(&mut self) -> Token<'a> {
        match number::parse(self.rest()) {
            Some((value, length))
                if self.allow_extensions || !number::is_extension(self.rest()) =>
            {
                self.offset += length;
                Token::Number(value)
            }
            _ => self.invalid("invalid number"),
        }
    }

    fn string(&mut self) -> Token<'a> {
        let mut unescaped = Vec::new();
        self.offset += 1;
        loop {
            let rest = self.rest();
            let stop = rest.iter().position(|byte| matches!(byte, b'"' | b'\\' | 0));
            let (plain, rest) = rest.split_at(stop.unwrap_or(rest.len()));
            self.offset += plain.len();
            if rest.starts_with(b"\"") && unescaped.is_empty() {
                self.offset += 1;
                return Token::String(plain.into());
            }
            unescaped.extend_from_slice(plain);
            let (character, length) = match rest {
                [b'"', ..] => {
                    self.offset += 1;
                    return Token::String(unescaped.into());
                }
                [b'\\', ..] => match escape(rest) {
                    Ok(escaped) => escaped,
                    Err(reason) => return self.invalid(reason),
                },
                _ => return self.invalid("unexpected end of string"),
            };
            unescaped.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            self.offset += length;
        }
    }
}

/// The character that the escape at the start of `text` stands for, and the escape's length.
fn escape(text: &[u8]) -> Result<(char, usize), &'static str> {
    let character = match text.get(1) {
        Some(&byte @ (b'"' | b'\\' | b'/')) => char::from(byte),
        Some(b'b') => '\x08',
        Some(b't') => '\t',
        Some(b'n') => '\n',
        Some(b'f') => '\x0c',
        Some(b'r') => '\r',
        Some(b'u') => {
            let first = char::decode_utf16(text.chunks(6).map_while(code_unit)).next();
            let character = first.and_then(Result::ok).ok_or("invalid unicode escape code")?;
            return Ok((character, 6 * character.len_utf16()));
        }
        _ => return Err("invalid escape code"),
    };
    Ok((character, 2))
}

fn code_unit(escape: &[u8]) -> Option<u16> {
    let digits: &[u8; 4] = escape.strip_prefix(b"\\u")?.first_chunk()?;
    digits
        .iter()
        .try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
}
