//! The packed encodings that came before the listpack.

use crate::collections::packed_list::{Item, PackedList};

const END: u8 = 0xff;
/// In place of a size of one byte: the size is in the next four.
const LONG_SIZE: u8 = 0xfe;

/// A ziplist is its size and its last entry's offset in 32 bits each, its count in 16, its entries
/// and an end mark. An entry is the size of the one before it, and an item.
pub fn ziplist(bytes: &[u8]) -> Option<PackedList> {
    let mut rest = bytes.strip_suffix(&[END])?;
    let size = u32::from_le_bytes(take(&mut rest)?) as usize;
    let tail = u32::from_le_bytes(take(&mut rest)?) as usize;
    let count = u16::from_le_bytes(take(&mut rest)?);
    if size != bytes.len() || size > PackedList::MAX_BYTES {
        return None;
    }
    let (mut list, mut last_size) = (PackedList::new(), 0);
    while !rest.is_empty() {
        let before = rest.len();
        take_size(&mut rest).filter(|stated| *stated == last_size)?;
        list.push_back(take_item(&mut rest)?);
        last_size = before - rest.len();
    }
    let is_counted = count == u16::MAX || usize::from(count) == list.len();
    (is_counted && tail == size - 1 - last_size).then_some(list)
}

/// A zipmap is a count in one byte, its pairs and an end mark. A pair is the field's size, the
/// field, the value's size, a byte that counts the padding, the value and the padding.
pub fn zipmap(bytes: &[u8]) -> Option<Vec<(&[u8], &[u8])>> {
    let (&count, mut rest) = bytes.strip_suffix(&[END])?.split_first()?;
    let mut pairs = Vec::new();
    while !rest.is_empty() {
        let size = take_size(&mut rest)?;
        let field = rest.split_off(..size)?;
        let (size, [padding]) = (take_size(&mut rest)?, take(&mut rest)?);
        pairs.push((field, rest.split_off(..size)?));
        rest.split_off(..usize::from(padding))?;
    }
    (count >= LONG_SIZE || usize::from(count) == pairs.len()).then_some(pairs)
}

fn take_item<'a>(rest: &mut &'a [u8]) -> Option<Item<'a>> {
    let [first] = take(rest)?;
    let len = match first {
        0x00..0x40 => first.into(),
        0x40..0x80 => u16::from_be_bytes([first & 0x3f, *rest.split_off_first()?]).into(),
        0x80..0xc0 => u32::from_be_bytes(take(rest)?) as usize,
        _ => return take_integer(first, rest).map(Item::Integer),
    };
    rest.split_off(..len).map(Item::Bytes)
}

fn take_integer(first: u8, rest: &mut &[u8]) -> Option<i64> {
    Some(match first {
        0xc0 => i16::from_le_bytes(take(rest)?).into(),
        0xd0 => i32::from_le_bytes(take(rest)?).into(),
        0xe0 => i64::from_le_bytes(take(rest)?),
        0xf0 => {
            let [low, middle, high] = take(rest)?;
            (i32::from_le_bytes([0, low, middle, high]) >> 8).into()
        }
        0xf1..=0xfd => (first - 0xf1).into(),
        0xfe => i8::from_le_bytes(take(rest)?).into(),
        _ => return None,
    })
}

fn take_size(rest: &mut &[u8]) -> Option<usize> {
    match take(rest)? {
        [END] => None,
        [LONG_SIZE] => Some(u32::from_le_bytes(take(rest)?) as usize),
        [size] => Some(size.into()),
    }
}

fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
}
