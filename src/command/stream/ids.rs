//! The ways that a command's arguments spell an entry's id.
//!
//! Redis reads an id as a C string, so here too it ends at a zero byte.

use crate::base::c_text::until_nul;
use crate::command::{Error, Result};
use crate::value::stream::{NewId, StreamId};

const INVALID: Error = Error::new("ERR Invalid stream ID specified as stream command argument");
const LONGEST_BYTES: usize = 127;

/// `5-3`, or `5` for `5-0`.
pub fn plain(word: &[u8]) -> Result<StreamId> {
    StreamId::parse(text(word)?, 0).ok_or(INVALID)
}

/// Also `-` and `+`, for the least and the greatest id.
pub fn plain_or_extreme(word: &[u8], missing_sequence: u64) -> Result<StreamId> {
    match text(word)? {
        b"-" => Ok(StreamId::MIN),
        b"+" => Ok(StreamId::MAX),
        text => StreamId::parse(text, missing_sequence).ok_or(INVALID),
    }
}

/// The first id of an interval. A leading `(` leaves the named one out.
pub fn start(word: &[u8]) -> Result<StreamId> {
    let Some(excluded) = word.strip_prefix(b"(") else { return plain_or_extreme(word, 0) };
    plain(excluded)?.successor().ok_or(Error::new("ERR invalid start ID for the interval"))
}

/// The last id of an interval, where `5` stands for the whole of that millisecond.
pub fn end(word: &[u8]) -> Result<StreamId> {
    let Some(excluded) = word.strip_prefix(b"(") else { return plain_or_extreme(word, u64::MAX) };
    let excluded = StreamId::parse(text(excluded)?, u64::MAX).ok_or(INVALID)?;
    excluded.predecessor().ok_or(Error::new("ERR invalid end ID for the interval"))
}

/// XADD's id: a plain one, `5-*` or `*`.
#[inline]
pub fn new(word: &[u8], now: u64) -> Result<NewId> {
    if is_sign(word, b'*') {
        return Ok(NewId::Clock(now));
    }
    match text(word)?.strip_suffix(b"-*") {
        Some(time) if !time.contains(&b'-') => Ok(NewId::Within(plain(time)?.milliseconds)),
        _ => plain(word).map(NewId::Exact),
    }
}

/// Whether the word is just `sign`, such as `$` or `>`.
#[inline]
pub fn is_sign(word: &[u8], sign: u8) -> bool {
    matches!(word, [first] | [first, 0, ..] if *first == sign)
}

fn text(word: &[u8]) -> Result<&[u8]> {
    if word.len() <= LONGEST_BYTES { Ok(until_nul(word)) } else { Err(INVALID) }
}
