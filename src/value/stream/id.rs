//! The identifier of a stream entry.

use std::ops::Deref;

use crate::base::c_text::skip_spaces;
use crate::base::number::parse_i64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId {
    pub milliseconds: u64,
    pub sequence: u64,
}

/// An id as clients see it, on the stack. It dereferences to `[u8]`.
pub struct IdText {
    bytes: [u8; 41],
    length: usize,
}

impl StreamId {
    pub const MIN: StreamId = StreamId::new(0, 0);
    pub const MAX: StreamId = StreamId::new(u64::MAX, u64::MAX);

    pub const fn new(milliseconds: u64, sequence: u64) -> Self {
        StreamId { milliseconds, sequence }
    }

    /// Reads `5-3`, or `5` with `missing_sequence`. Signs such as `+`, `$` and `*` are not ids.
    pub fn parse(text: &[u8], missing_sequence: u64) -> Option<Self> {
        let mut parts = text.splitn(2, |byte| *byte == b'-').map(parse_part);
        Some(StreamId::new(parts.next()??, parts.next().unwrap_or(Some(missing_sequence))?))
    }

    pub fn successor(self) -> Option<Self> {
        self.rank().checked_add(1).map(Self::from_rank)
    }

    pub fn predecessor(self) -> Option<Self> {
        self.rank().checked_sub(1).map(Self::from_rank)
    }

    pub fn text(self) -> IdText {
        let (mut first, mut second) = (itoa::Buffer::new(), itoa::Buffer::new());
        let mut text = IdText { bytes: [0; 41], length: 0 };
        for part in [first.format(self.milliseconds), "-", second.format(self.sequence)] {
            text.bytes[text.length..][..part.len()].copy_from_slice(part.as_bytes());
            text.length += part.len();
        }
        text
    }

    /// How many ids are smaller than this one.
    pub fn rank(self) -> u128 {
        u128::from(self.milliseconds) << 64 | u128::from(self.sequence)
    }

    pub fn from_rank(rank: u128) -> Self {
        StreamId::new((rank >> 64) as u64, rank as u64)
    }
}

impl Deref for IdText {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

impl AsRef<[u8]> for IdText {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

/// Redis takes what C's `strtoull` does, except for a negative number in its plain spelling: leading
/// space, leading zeros and a sign pass, and a minus wraps around.
fn parse_part(text: &[u8]) -> Option<u64> {
    if let Some(number) = parse_i64(text) {
        return number.try_into().ok();
    }
    let signed = str::from_utf8(skip_spaces(text)).ok()?;
    match signed.strip_prefix('-') {
        Some(digits) if !digits.starts_with('+') => digits.parse().ok().map(u64::wrapping_neg),
        _ => signed.parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_are_read_and_printed() {
        assert_eq!(StreamId::parse(b"5", 9), Some(StreamId::new(5, 9)));
        assert_eq!(StreamId::parse(b" 05-+3", 9), Some(StreamId::new(5, 3)));
        assert_eq!(StreamId::parse(b"\x0b5--01", 9), Some(StreamId::new(5, u64::MAX)));
        assert_eq!(StreamId::parse(&StreamId::MAX.text(), 0), Some(StreamId::MAX));
        for text in ["", "-", "+", "5-", "-5", "5--1", "5-1-1", "5-*", "5 ", "18446744073709551616"]
        {
            assert_eq!(StreamId::parse(text.as_bytes(), 0), None, "{text:?}");
        }
    }

    #[test]
    fn neighbours_carry_between_the_parts() {
        assert_eq!(StreamId::new(1, u64::MAX).successor(), Some(StreamId::new(2, 0)));
        assert_eq!(StreamId::new(2, 0).predecessor(), Some(StreamId::new(1, u64::MAX)));
        assert_eq!((StreamId::MAX.successor(), StreamId::MIN.predecessor()), (None, None));
    }
}
