//! Finds the next request in a connection's input, which may stop at any byte.
//!
//! The parser copies nothing and reserves nothing for a declared length: it only notes where each
//! word lies. Of an unfinished request it remembers how far it got, so input is read once however
//! it is split.

use super::inline;
use super::request::{OwnedRequest, Span};
use crate::base::limits::{
    MAX_ARGUMENTS, MAX_LINE_BYTES, MAX_REQUEST_BYTES, MAX_UNAUTHENTICATED_ARGUMENTS,
    MAX_UNAUTHENTICATED_BULK_BYTES,
};
use crate::base::number::parse_i64;

#[derive(Default)]
pub struct Parser {
    unfinished: Option<Box<Progress>>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Parsed {
    Incomplete,
    /// An array in the first `len` bytes, whose words are in `spans`. It may have none.
    Array {
        len: usize,
    },
    /// A typed line in the first `len` bytes. It may have no words.
    Inline {
        len: usize,
        request: OwnedRequest,
    },
}

/// The texts are Redis's, and follow `ERR Protocol error: `.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    #[error("invalid multibulk length")]
    ArrayLength,
    #[error("too big mbulk count string")]
    ArrayHeaderTooLong,
    #[error("invalid bulk length")]
    BulkLength,
    #[error("too big bulk count string")]
    BulkHeaderTooLong,
    #[error("expected '$', got '{}'", char::from(*.0))]
    NotBulk(u8),
    #[error("invalid CRLF in request")]
    LineEnd,
    #[error("too big inline request")]
    InlineTooLong,
    #[error("unbalanced quotes in request")]
    Quotes,
    #[error("insufficient memory for the input")]
    NoMemory,
    #[error("unauthenticated multibulk length")]
    UnauthenticatedArrayLength,
    #[error("unauthenticated bulk length")]
    UnauthenticatedBulkLength,
}

struct Progress {
    offset: usize,
    words_left: usize,
    spans: Vec<Span>,
}

impl Parser {
    /// After `Incomplete`, the next call's `input` must start at the same request.
    #[inline(always)]
    pub fn parse(
        &mut self,
        input: &[u8],
        max_bulk: usize,
        spans: &mut Vec<Span>,
    ) -> Result<Parsed, ProtocolError> {
        spans.clear();
        let (mut offset, mut words_left) = match self.unfinished.take() {
            Some(progress) => {
                *spans = progress.spans;
                (progress.offset, progress.words_left)
            }
            None => match short_header(input, b'*') {
                Some((count, end)) => (end, count),
                None if input.first() != Some(&b'*') => return parse_inline(input),
                None => match array_header(input)? {
                    Some((count, end)) => (end, count),
                    None => return Ok(Parsed::Incomplete),
                },
            },
        };
        while words_left > 0 {
            if let Some(end) = short_bulk(input, offset, spans) {
                offset = end;
            } else if let Some(end) = any_bulk(input, offset, max_bulk, spans)? {
                offset = end;
            } else {
                if !spans.is_empty() {
                    let spans = std::mem::take(spans);
                    self.unfinished = Some(Box::new(Progress { offset, words_left, spans }));
                }
                return Ok(Parsed::Incomplete);
            }
            words_left -= 1;
        }
        Ok(Parsed::Array { len: offset })
    }
}

/// Where the first argument that has not all come will end, if the input is part of one request.
pub fn declared_len(input: &[u8], max_bulk: usize) -> Option<usize> {
    let (count, mut offset) = array_header(input.starts_with(b"*").then_some(input)?).ok()??;
    for _ in 0..count {
        let (len, header_len) = bulk_header(&input[offset..], max_bulk).ok()??;
        offset += header_len + len + 2;
        if offset > input.len() {
            return Some(offset);
        }
    }
    None
}

/// Refuses the first request as soon as it declares more than is allowed before authentication.
pub fn check_unauthenticated(input: &[u8], max_bulk: usize) -> Result<(), ProtocolError> {
    let header = if input.starts_with(b"*") { array_header(input)? } else { None };
    let Some((count, mut offset)) = header else { return Ok(()) };
    if count > MAX_UNAUTHENTICATED_ARGUMENTS {
        return Err(ProtocolError::UnauthenticatedArrayLength);
    }
    for _ in 0..count {
        let rest = input.get(offset..).unwrap_or_default();
        let Some((len, header_len)) = bulk_header(rest, max_bulk)? else { break };
        if len > MAX_UNAUTHENTICATED_BULK_BYTES {
            return Err(ProtocolError::UnauthenticatedBulkLength);
        }
        offset += header_len + len + 2;
    }
    Ok(())
}

#[inline(never)]
fn parse_inline(input: &[u8]) -> Result<Parsed, ProtocolError> {
    match memchr::memchr(b'\n', &input[..input.len().min(MAX_LINE_BYTES + 1)]) {
        Some(end) => {
            let request = inline::split(&input[..end]).ok_or(ProtocolError::Quotes)?;
            Ok(Parsed::Inline { len: end + 1, request })
        }
        None if input.len() > MAX_LINE_BYTES => Err(ProtocolError::InlineTooLong),
        None => Ok(Parsed::Incomplete),
    }
}

/// The count of words, and where the header ends.
#[inline(never)]
fn array_header(input: &[u8]) -> Result<Option<(usize, usize)>, ProtocolError> {
    let Some(line) = header_line(input, ProtocolError::ArrayHeaderTooLong)? else {
        return Ok(None);
    };
    let count = parse_i64(&line[1..]).filter(|&count| count <= MAX_ARGUMENTS as i64);
    Ok(Some((count.ok_or(ProtocolError::ArrayLength)?.max(0) as usize, line.len() + 2)))
}

/// Adds the word at `offset` and says where it ends, if it is short, whole and without fault, and
/// `spans` need not grow.
#[inline(always)]
fn short_bulk(input: &[u8], offset: usize, spans: &mut Vec<Span>) -> Option<usize> {
    let (len, header_len) = short_header(input.get(offset..)?, b'$')?;
    let (start, end) = (offset + header_len, offset + header_len + len + 2);
    let fits = end <= MAX_REQUEST_BYTES && spans.len() < spans.capacity();
    (fits && input.get(..end)?.last_chunk() == Some(b"\r\n")).then(|| {
        spans.push(Span { start: start as u32, len: len as u32 });
        end
    })
}

/// Like `short_bulk` for any word. `None` if it has not all come.
#[inline(never)]
fn any_bulk(
    input: &[u8],
    offset: usize,
    max_bulk: usize,
    spans: &mut Vec<Span>,
) -> Result<Option<usize>, ProtocolError> {
    let Some((len, header_len)) = bulk_header(&input[offset..], max_bulk)? else { return Ok(None) };
    let start = offset + header_len;
    if start + len > MAX_REQUEST_BYTES {
        return Err(ProtocolError::BulkLength);
    }
    match input.get(start + len..start + len + 2) {
        Some(b"\r\n") => {
            spans.try_reserve(1).map_err(|_| ProtocolError::NoMemory)?;
            spans.push(Span { start: start as u32, len: len as u32 });
            Ok(Some(start + len + 2))
        }
        Some(_) => Err(ProtocolError::LineEnd),
        None => Ok(None),
    }
}

/// Nearly every header has one or two digits, which are within every limit.
#[inline(always)]
fn short_header(input: &[u8], kind: u8) -> Option<(usize, usize)> {
    let header: &[u8; 5] = input.first_chunk().filter(|header| header[0] == kind)?;
    let digit = |index: usize| usize::from(header[index]).wrapping_sub(b'0'.into());
    if header[2..4] == *b"\r\n" {
        return (digit(1) < 10).then(|| (digit(1), 4));
    }
    let has_two = header[3..] == *b"\r\n" && (1..10).contains(&digit(1)) && digit(2) < 10;
    has_two.then(|| (digit(1) * 10 + digit(2), 5))
}

/// The word's length, and the header's.
fn bulk_header(input: &[u8], max_bulk: usize) -> Result<Option<(usize, usize)>, ProtocolError> {
    let Some(line) = header_line(input, ProtocolError::BulkHeaderTooLong)? else { return Ok(None) };
    let digits = line.strip_prefix(b"$").ok_or(ProtocolError::NotBulk(input[0]))?;
    let len = parse_i64(digits).and_then(|len| usize::try_from(len).ok());
    let len = len.filter(|&len| len <= max_bulk).ok_or(ProtocolError::BulkLength)?;
    Ok(Some((len, line.len() + 2)))
}

/// The first line without its end, once that has come.
fn header_line(input: &[u8], too_long: ProtocolError) -> Result<Option<&[u8]>, ProtocolError> {
    match memchr::memchr(b'\r', &input[..input.len().min(MAX_LINE_BYTES + 1)]) {
        Some(end) => match input.get(end + 1) {
            Some(b'\n') => Ok(Some(&input[..end])),
            Some(_) => Err(ProtocolError::LineEnd),
            None => Ok(None),
        },
        None if input.len() > MAX_LINE_BYTES => Err(too_long),
        None => Ok(None),
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::resp::Request;

    type Words = Vec<Vec<u8>>;

    /// Feeds `wire` in pieces of the given sizes, and then the rest.
    fn read(wire: &[u8], pieces: &[usize]) -> (Vec<Words>, Option<ProtocolError>) {
        let (mut parser, mut spans, mut requests) = (Parser::default(), Vec::new(), Vec::new());
        let (mut start, mut end) = (0, 0);
        for piece in pieces.iter().chain([&wire.len()]) {
            end = wire.len().min(end + piece);
            loop {
                let bytes = &wire[start..end];
                let (len, request) = match parser.parse(bytes, 1 << 20, &mut spans) {
                    Ok(Parsed::Incomplete) => break,
                    Ok(Parsed::Array { len }) => (len, Request { bytes, spans: &spans }.into()),
                    Ok(Parsed::Inline { len, request }) => (len, request),
                    Err(error) => return (requests, Some(error)),
                };
                requests.push(request.as_request().words().map(<[u8]>::to_vec).collect());
                start += len;
            }
        }
        (requests, None)
    }

    fn encode(requests: &[Words]) -> Vec<u8> {
        let mut wire = Vec::new();
        for words in requests {
            wire.extend(format!("*{}\r\n", words.len()).bytes());
            for word in words {
                wire.extend([format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"].concat());
            }
        }
        wire
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(300))]

        #[test]
        fn requests_survive_any_split(
            requests in vec(vec(vec(any::<u8>(), 0..130), 0..12), 0..4),
            pieces in vec(0..40usize, 0..60),
        ) {
            prop_assert_eq!(read(&encode(&requests), &pieces), (requests, None));
        }

        #[test]
        fn a_split_never_changes_what_garbage_means(
            tokens in vec(prop::sample::select(
                &["*", "$", "\r\n", "\r\n", "\n", "\r", "1", "2", "0", "-1", "a", "\"", " ", "*1\r\n"][..],
            ), 0..30),
        ) {
            let wire = tokens.concat().into_bytes();
            prop_assert_eq!(read(&wire, &[1; 120]), read(&wire, &[]));
        }
    }

    #[test]
    fn malformed_frames_are_named() {
        let long = "1".repeat(MAX_LINE_BYTES + 1);
        for (wire, error) in [
            ("*x\r\n".into(), ProtocolError::ArrayLength),
            ("*2147483648\r\n".into(), ProtocolError::ArrayLength),
            ("*1\r\n$-1\r\n".into(), ProtocolError::BulkLength),
            ("*1\r\n$01\r\n".into(), ProtocolError::BulkLength),
            ("*1\r\n$1048577\r\n".into(), ProtocolError::BulkLength),
            ("*1\r\n:1\r\n".into(), ProtocolError::NotBulk(b':')),
            ("*1\r\n$1\r\nabc".into(), ProtocolError::LineEnd),
            ("get \"a\n".into(), ProtocolError::Quotes),
            (format!("*{long}"), ProtocolError::ArrayHeaderTooLong),
            (format!("*1\r\n${long}"), ProtocolError::BulkHeaderTooLong),
            (long.clone(), ProtocolError::InlineTooLong),
        ] {
            assert_eq!(read(wire.as_bytes(), &[]).1, Some(error));
        }
    }

    #[test]
    fn a_declared_count_reserves_nothing() {
        let mut spans = Vec::new();
        let parsed = Parser::default().parse(b"*2147483647\r\n$1000\r\n", 1 << 20, &mut spans);
        assert_eq!((parsed, spans.capacity()), (Ok(Parsed::Incomplete), 0));
    }
}
