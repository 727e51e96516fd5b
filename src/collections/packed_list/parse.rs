//! Taking over a listpack that came from outside.

use super::buffer::HEADER_SIZE;
use super::entry::{self, Encoded};
use super::{Item, PackedList};

impl PackedList {
    /// The list that `bytes` hold, if they are a whole and valid listpack. An item that is not in
    /// its shortest encoding is put into it, because searches compare encodings.
    pub fn parse(bytes: &[u8]) -> Option<PackedList> {
        let (&[size @ .., low, high], rest) = bytes.split_first_chunk::<HEADER_SIZE>()?;
        let entries = rest.strip_suffix(&[0xFF])?;
        if u32::from_le_bytes(size) as usize != bytes.len() || bytes.len() > 2 * Self::MAX_BYTES {
            return None;
        }
        let (mut rest, mut len, mut is_canonical) = (entries, 0, true);
        while !rest.is_empty() {
            let before = rest;
            let encoded = Encoded::new(take_item(&mut rest)?);
            is_canonical &= encoded.size() == before.len() - rest.len() && encoded.starts(before);
            len += 1;
        }
        let count = u16::from_le_bytes([low, high]);
        if count != u16::MAX && usize::from(count) != len {
            return None;
        }
        if is_canonical {
            return Some(Self::from_entries(entries, len));
        }
        let (mut rest, mut list) = (entries, PackedList::new());
        while let Some(item) = take_item(&mut rest) {
            list.push_back(item);
        }
        Some(list)
    }
}

#[inline]
fn take_item<'a>(rest: &mut &'a [u8]) -> Option<Item<'a>> {
    let size = match **rest {
        [0x00..=0x7F, ..] => 1,
        [first @ 0x80..=0xBF, ..] => 1 + usize::from(first & 0x3F),
        [0xC0..=0xDF, ..] => 2,
        [first @ 0xE0..=0xEF, low, ..] => 2 + usize::from(u16::from_be_bytes([first & 0x0F, low])),
        [0xF0, a, b, c, d, ..] => 5 + u32::from_le_bytes([a, b, c, d]) as usize,
        [first @ 0xF1..=0xF3, ..] => usize::from(first - 0xF1) + 3,
        [0xF4, ..] => 9,
        _ => return None,
    };
    let item = entry::read(rest.split_off(..size)?, 0).0;
    // Redis widens a trailer one size before Valkey does, with a leading zero.
    let width = size.ilog2() as usize / 7 + 1;
    let trailer = rest.split_off(..width + usize::from(*rest.first()? == 0))?;
    let (first, others) = trailer.split_first()?;
    let stated = others.iter().try_fold(usize::from(*first), |stated, byte| {
        Some(stated << 7 | usize::from(byte.checked_sub(0x80)?))
    })?;
    (*first < 0x80 && stated == size).then_some(item)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(count: u16, entries: &[u8]) -> Option<PackedList> {
        let size = (entries.len() as u32 + 7).to_le_bytes();
        PackedList::parse(&[&size[..], &count.to_le_bytes(), entries, &[0xFF]].concat())
    }

    #[test]
    fn our_own_lists_come_back_byte_for_byte() {
        let mut list = PackedList::new();
        for len in [0, 63, 64, 125, 126, 4095, 4096, 16_377, 16_378, 16_379] {
            list.push_back(&vec![b'x'; len][..]);
            list.push_back(-(len as i64).pow(4));
            assert_eq!(PackedList::parse(list.as_bytes()).unwrap().as_bytes(), list.as_bytes());
        }
    }

    #[test]
    fn wasteful_encodings_are_shortened() {
        for entry in [&b"\x817\x02"[..], b"\xF1\x07\x00\x03", b"\xE0\x017\x03", b"\x07\x00\x81"] {
            assert_eq!(parse(u16::MAX, entry).unwrap().entries(), b"\x07\x01");
        }
        let digits = parse(1, b"\xE0\x0255\x04").unwrap();
        assert!(digits.find(55, 1).is_some());
        assert!(parse(1, b"\x82-1\x03").unwrap().find(-1, 1).is_some());
    }

    #[test]
    fn the_narrower_trailer_of_valkey_becomes_ours() {
        let entry = [&b"\xF0\xFA\x3F\0\0"[..], &[b'x'; 16_378], b"\x7F\xFF"].concat();
        assert!(parse(1, &entry).unwrap().entries().ends_with(b"x\0\xFF\xFF"));
    }

    #[test]
    fn damage_is_refused() {
        assert!(parse(1, b"\x81a\x02").is_some());
        assert!(parse(2, b"\x81a\x02").is_none());
        for entry in [&b"\x81a\x03"[..], b"\x82a\x02", b"\x81a", b"\xF5\x01", b"\xFF\x01", b"\xF0"]
        {
            assert!(parse(1, entry).is_none(), "{entry:?}");
        }
    }
}
