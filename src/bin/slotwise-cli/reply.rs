//! Replies of RESP2 and RESP3. Memory follows the bytes that arrive, never a length that is claimed.

use std::io::{self, BufRead, Read};

use crate::limits::{REPLY_DEPTH, REPLY_LINE_BYTES};

#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    Null,
    Status(Vec<u8>),
    Error(Vec<u8>),
    Integer(i64),
    Double(Vec<u8>),
    BigNumber(Vec<u8>),
    Boolean(bool),
    Bulk(Vec<u8>),
    /// Text for people, without its format's name.
    Verbatim(Vec<u8>),
    Array(Vec<Reply>),
    Set(Vec<Reply>),
    Push(Vec<Reply>),
    /// Names and values in turn.
    Map(Vec<Reply>),
    /// Names and values in turn, and the reply that they are about.
    Attributed(Vec<Reply>, Box<Reply>),
}

impl Reply {
    pub fn read(source: &mut impl BufRead) -> io::Result<Self> {
        read_nested(source, 0)
    }

    pub fn is_error(&self) -> bool {
        matches!(self, Self::Error(_))
    }

    /// Whether it is an error or holds one, as EXEC's reply may.
    pub fn has_error(&self) -> bool {
        self.is_error() || self.items().iter().any(Self::has_error)
    }

    /// Empty unless it is an aggregate.
    pub fn items(&self) -> &[Reply] {
        match self {
            Self::Array(items) | Self::Set(items) | Self::Push(items) | Self::Map(items) => items,
            Self::Attributed(_, reply) => reply.items(),
            _ => &[],
        }
    }

    /// Empty unless it is a string.
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Status(bytes) | Self::Error(bytes) | Self::Bulk(bytes) => bytes,
            Self::Verbatim(bytes) => bytes,
            _ => &[],
        }
    }

    /// Reads a map, or the array that stands for one in RESP2.
    pub fn pairs(&self) -> impl Iterator<Item = (&Reply, &Reply)> {
        self.items().as_chunks().0.iter().map(|[name, value]| (name, value))
    }

    pub fn field(&self, name: &str) -> &Reply {
        let found = self.pairs().find(|(other, _)| other.bytes() == name.as_bytes());
        found.map_or(&Self::Null, |(_, value)| value)
    }
}

fn read_nested(source: &mut impl BufRead, depth: usize) -> io::Result<Reply> {
    if depth > REPLY_DEPTH {
        return Err(malformed("it is nested too deeply"));
    }
    let (kind, line) = read_line(source)?;
    let mut items = |each: u64| -> io::Result<Vec<Reply>> {
        let mut items = Vec::new();
        for _ in 0..number::<u64>(&line)?.saturating_mul(each) {
            items.push(read_nested(source, depth + 1)?);
        }
        Ok(items)
    };
    Ok(match kind {
        b'$' | b'*' if line == b"-1" => Reply::Null,
        b'*' => Reply::Array(items(1)?),
        b'~' => Reply::Set(items(1)?),
        b'>' => Reply::Push(items(1)?),
        b'%' => Reply::Map(items(2)?),
        b'|' => Reply::Attributed(items(2)?, Box::new(read_nested(source, depth + 1)?)),
        _ => read_scalar(source, kind, line)?,
    })
}

fn read_scalar(source: &mut impl BufRead, kind: u8, line: Vec<u8>) -> io::Result<Reply> {
    Ok(match kind {
        b'_' => Reply::Null,
        b'+' => Reply::Status(line),
        b'-' => Reply::Error(line),
        b':' => Reply::Integer(number(&line)?),
        b',' => Reply::Double(line),
        b'(' => Reply::BigNumber(line),
        b'#' if line == b"t" || line == b"f" => Reply::Boolean(line == b"t"),
        b'$' => Reply::Bulk(read_string(source, &line)?),
        b'!' => Reply::Error(read_string(source, &line)?),
        b'=' => match &read_string(source, &line)?[..] {
            [_, _, _, b':', text @ ..] => Reply::Verbatim(text.to_vec()),
            _ => return Err(malformed("a verbatim string has no format")),
        },
        _ => return Err(malformed("a boolean is neither true nor false")),
    })
}

/// The type's byte is checked first, so that another protocol's bytes are not waited on.
fn read_line(source: &mut impl BufRead) -> io::Result<(u8, Vec<u8>)> {
    let (mut kind, mut line) = ([0], Vec::new());
    source.read_exact(&mut kind)?;
    if !b"_+-:,(#$!=*~>%|".contains(&kind[0]) {
        return Err(malformed(&format!("it starts with '{}'", kind.escape_ascii())));
    }
    source.take(REPLY_LINE_BYTES).read_until(b'\n', &mut line)?;
    if line.ends_with(b"\r\n") {
        line.truncate(line.len() - 2);
        Ok((kind[0], line))
    } else if line.ends_with(b"\n") || line.len() as u64 == REPLY_LINE_BYTES {
        Err(malformed("a line does not end in CRLF"))
    } else {
        Err(io::ErrorKind::UnexpectedEof.into())
    }
}

fn read_string(source: &mut impl BufRead, length: &[u8]) -> io::Result<Vec<u8>> {
    let (mut bytes, mut end) = (Vec::new(), [0; 2]);
    source.take(number(length)?).read_to_end(&mut bytes)?;
    source.read_exact(&mut end)?;
    if &end == b"\r\n" { Ok(bytes) } else { Err(malformed("a string does not end in CRLF")) }
}

fn number<T: std::str::FromStr>(line: &[u8]) -> io::Result<T> {
    let number = str::from_utf8(line).ok().and_then(|text| text.parse().ok());
    number.ok_or_else(|| malformed("a length or an integer is not a number in range"))
}

fn malformed(cause: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("the reply is not RESP: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_that_is_cut_anywhere_is_an_early_end() {
        let wire = b"|1\r\n+a\r\n#t\r\n%2\r\n$2\r\nab\r\n~1\r\n:-1\r\n=5\r\ntxt:x\r\n_\r\n";
        assert_eq!(Reply::read(&mut &wire[..]).unwrap().items().len(), 4);
        for end in 0..wire.len() {
            let error = Reply::read(&mut &wire[..end]).unwrap_err();
            assert_eq!(error.kind(), io::ErrorKind::UnexpectedEof, "at {end}");
        }
    }

    #[test]
    fn what_is_not_resp_is_named_as_such() {
        for wire in
            ["HTTP", "\r\n", "+a\n", ":x\r\n", "*-2\r\n", "$1\r\nabc", "=1\r\na\r\n", "#\r\n"]
        {
            let error = Reply::read(&mut wire.as_bytes()).unwrap_err();
            assert_eq!(error.kind(), io::ErrorKind::InvalidData, "{wire:?}");
        }
    }
}
