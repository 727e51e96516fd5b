//! The bytes of one listpack entry.
//!
//! An entry is a head, then a string's bytes, then a trailer. The head's first byte says what follows:
//!
//! | first byte | meaning |
//! |---|---|
//! | `0xxxxxxx` | an integer from 0 to 127 |
//! | `10xxxxxx` | a string of up to 63 bytes |
//! | `110xxxxx` | a signed 13-bit integer, whose low byte is next |
//! | `1110xxxx` | a string of up to 4,095 bytes; the length's low byte is next |
//! | `0xF0` | a string with a 32-bit little-endian length |
//! | `0xF1` to `0xF4` | a little-endian integer of 2, 3, 4 or 8 bytes |
//!
//! The trailer is the size of what precedes it, seven bits a byte, most significant first. All its
//! bytes but the first have their top bit set, so that it can be read from its end.

use super::Item;

/// An item in its shortest encoding, ready to be written or searched for.
pub struct Encoded<'a> {
    head: [u8; 9],
    head_size: usize,
    string: &'a [u8],
}

impl<'a> Encoded<'a> {
    #[inline]
    pub fn new(item: Item<'a>) -> Self {
        match item {
            Item::Integer(number) => Self::integer(number),
            Item::Bytes(bytes) => item.integer().map_or_else(|| Self::string(bytes), Self::integer),
        }
    }

    #[inline]
    pub fn size(&self) -> usize {
        with_trailer(self.head_size + self.string.len())
    }

    /// Fills `target`, which is `size()` bytes long.
    #[inline]
    pub fn write(&self, target: &mut [u8]) {
        let size = self.head_size + self.string.len();
        target[0] = self.head[0];
        if self.head_size > 1 {
            target[..self.head_size].copy_from_slice(&self.head[..self.head_size]);
        }
        if !self.string.is_empty() {
            target[self.head_size..size].copy_from_slice(self.string);
        }
        let mut rest = size;
        for byte in target[size + 1..].iter_mut().rev() {
            *byte = rest as u8 | 0x80;
            rest >>= 7;
        }
        target[size] = rest as u8;
    }

    /// Whether `bytes` begin with this item's head.
    #[inline]
    pub fn starts(&self, bytes: &[u8]) -> bool {
        bytes.iter().zip(&self.head[..self.head_size]).all(|(left, right)| left == right)
    }

    /// Whether the entry at `offset` holds this item. Each item has only one encoding.
    #[inline(always)]
    pub fn is_at(&self, bytes: &[u8], offset: usize) -> bool {
        if bytes[offset] != self.head[0] {
            return false;
        }
        let Some(entry) = bytes.get(offset..offset + self.head_size + self.string.len()) else {
            return false;
        };
        let (head, string) = entry.split_at(self.head_size);
        // Names in one collection tend to share a prefix, so the last byte tells them apart best.
        string.last() == self.string.last()
            && head.iter().zip(&self.head).skip(1).all(|(left, right)| left == right)
            && string == self.string
    }

    #[inline]
    fn integer(number: i64) -> Self {
        let (first, rest, head_size) = match number {
            0..=127 => (number as u8, 0, 1),
            -4096..=4095 => (0xC0 | ((number >> 8) as u8 & 0x1F), number, 2),
            -0x8000..=0x7FFF => (0xF1, number, 3),
            -0x80_0000..=0x7F_FFFF => (0xF2, number, 4),
            -0x8000_0000..=0x7FFF_FFFF => (0xF3, number, 5),
            _ => (0xF4, number, 9),
        };
        Encoded { head: head(first, rest as u64), head_size, string: &[] }
    }

    #[inline]
    fn string(string: &'a [u8]) -> Self {
        let length = string.len();
        let (first, head_size) = match length {
            0..=63 => (0x80 | length as u8, 1),
            64..=4095 => (0xE0 | (length >> 8) as u8, 2),
            _ => (0xF0, 5),
        };
        Encoded { head: head(first, length as u64), head_size, string }
    }
}

/// The item of the entry at `offset`, and the offset of the next entry.
#[inline(always)]
pub fn read(bytes: &[u8], offset: usize) -> (Item<'_>, usize) {
    let first = bytes[offset];
    let string = |head_size: usize, length: usize| {
        let item = Item::Bytes(&bytes[offset + head_size..][..length]);
        (item, offset + with_trailer(head_size + length))
    };
    let integer = |number: i64, head_size: usize| (Item::Integer(number), offset + head_size + 1);
    match first {
        0x00..=0x7F => integer(first.into(), 1),
        0x80..=0xBF => string(1, usize::from(first & 0x3F)),
        0xC0..=0xDF => {
            integer((i16::from_be_bytes([first, bytes[offset + 1]]) << 3 >> 3).into(), 2)
        }
        0xE0..=0xEF => string(2, usize::from(first & 0x0F) << 8 | usize::from(bytes[offset + 1])),
        0xF0 => string(5, signed::<4>(bytes, offset + 1) as u32 as usize),
        0xF1 => integer(signed::<2>(bytes, offset + 1), 3),
        0xF2 => integer(signed::<3>(bytes, offset + 1), 4),
        0xF3 => integer(signed::<4>(bytes, offset + 1), 5),
        _ => integer(signed::<8>(bytes, offset + 1), 9),
    }
}

/// The offset of the entry after the one at `offset`.
#[inline(always)]
pub fn after(bytes: &[u8], offset: usize) -> usize {
    match bytes[offset] {
        first @ 0x80..=0xBF => offset + usize::from(first - 0x80) + 2,
        0x00..=0x7F => offset + 2,
        0xC0..=0xDF => offset + 3,
        _ => read(bytes, offset).1,
    }
}

/// The offset of the entry that ends at `offset`.
#[inline(always)]
pub fn before(bytes: &[u8], offset: usize) -> usize {
    let mut cursor = offset - 1;
    let mut size = usize::from(bytes[cursor] & 0x7F);
    while bytes[cursor] & 0x80 != 0 {
        cursor -= 1;
        size |= usize::from(bytes[cursor] & 0x7F) << (7 * (offset - 1 - cursor));
    }
    cursor - size
}

/// Past one byte, the format widens a trailer one size before it would have to.
#[inline(always)]
fn with_trailer(size: usize) -> usize {
    size + match size {
        0..=127 => 1,
        128..16_383 => 2,
        16_383..2_097_151 => 3,
        2_097_151..268_435_455 => 4,
        _ => 5,
    }
}

#[inline(always)]
fn head(first: u8, rest: u64) -> [u8; 9] {
    let mut head = [first; 9];
    head[1..].copy_from_slice(&rest.to_le_bytes());
    head
}

#[inline(always)]
fn signed<const WIDTH: usize>(bytes: &[u8], offset: usize) -> i64 {
    let mut wide = [0; 8];
    wide[8 - WIDTH..].copy_from_slice(&bytes[offset..offset + WIDTH]);
    i64::from_le_bytes(wide) >> (64 - 8 * WIDTH)
}
