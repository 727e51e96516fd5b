//! The payload of FUNCTION DUMP and RESTORE: for each library a marker and its source as an RDB
//! string, then the format's version and a CRC-64, both little-endian.

use std::borrow::Cow;

use super::Result;
use crate::base::crc64::crc64;
use crate::base::limits::MAX_LIBRARIES_BYTES;

const VERSION: u16 = 11;
const LIBRARY: u8 = 0xf5;
/// What the release candidates of Redis 7.0 wrote.
const EARLY_LIBRARY: u8 = 0xf6;
const LENGTH_32: u8 = 0x80;
const LENGTH_64: u8 = 0x81;
const COMPRESSED: u8 = 0xc3;

pub fn encode<'a>(sources: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut payload = Vec::new();
    for source in sources {
        payload.push(LIBRARY);
        match source.len() {
            len @ ..0x40 => payload.push(len as u8),
            len @ ..0x4000 => payload.extend((0x4000 | len as u16).to_be_bytes()),
            len => payload.extend([LENGTH_32].into_iter().chain((len as u32).to_be_bytes())),
        }
        payload.extend_from_slice(source);
    }
    payload.extend(VERSION.to_le_bytes());
    payload.extend(crc64(&payload).to_le_bytes());
    payload
}

/// Checks the payload's end, and reads one source at a time. The caller stops at the first error.
pub(super) fn sources(payload: &[u8]) -> Result<impl Iterator<Item = Result<Cow<'_, [u8]>>>> {
    let mut rest = verified(payload).ok_or("ERR DUMP payload version or checksum are wrong")?;
    Ok(std::iter::from_fn(move || {
        Some(match *rest.split_off_first()? {
            LIBRARY => string(&mut rest).ok_or("ERR Failed loading library payload".into()),
            EARLY_LIBRARY => Err("ERR Pre-GA function format not supported".into()),
            _ => Err("ERR given type is not a function".into()),
        })
    }))
}

fn verified(payload: &[u8]) -> Option<&[u8]> {
    let (checked, checksum) = payload.split_last_chunk()?;
    let (body, version) = checked.split_last_chunk()?;
    (u16::from_le_bytes(*version) <= VERSION && u64::from_le_bytes(*checksum) == crc64(checked))
        .then_some(body)
}

fn string<'a>(rest: &mut &'a [u8]) -> Option<Cow<'a, [u8]>> {
    if let Some(after) = rest.strip_prefix(&[COMPRESSED]) {
        *rest = after;
        let (stored, len) = (length(rest)?, length(rest)?);
        return decompress(rest.split_off(..stored)?, len).map(Cow::Owned);
    }
    let len = length(rest)?;
    rest.split_off(..len).map(Cow::Borrowed)
}

fn length(rest: &mut &[u8]) -> Option<usize> {
    let (high, more) = match *rest.split_off_first()? {
        first @ ..0x40 => (first, 0),
        first @ ..0x80 => (first & 0x3f, 1),
        LENGTH_32 => (0, 4),
        LENGTH_64 => (0, 8),
        _ => return None,
    };
    Some(
        rest.split_off(..more)?
            .iter()
            .fold(high.into(), |len: usize, &byte| len << 8 | usize::from(byte)),
    )
}

fn decompress(input: &[u8], len: usize) -> Option<Vec<u8>> {
    if len > MAX_LIBRARIES_BYTES {
        return None;
    }
    lzf::decompress(input, len).ok().filter(|output| output.len() == len)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn sources_of_every_size_class_come_back() {
        let texts = [0, 63, 64, 16383, 16384].map(|len| vec![b'x'; len]);
        let payload = encode(texts.iter().map(Vec::as_slice));
        assert_eq!(sources(&payload).unwrap().collect::<Result<Vec<_>>>().unwrap(), texts);
        assert!(sources(&payload[1..]).is_err());
        assert_eq!(encode([].into_iter()), b"\x0b\x004D\xe13\xf2\xe0KS");
    }

    #[test]
    fn a_compressed_string_may_copy_what_it_is_writing() {
        let read = |mut bytes: &[u8]| string(&mut bytes).map(Cow::into_owned);
        assert_eq!(read(b"\xc3\x06\x0c\x01ab\xe0\x01\x01").unwrap(), b"abababababab");
        assert_eq!(read(b"\xc3\x06\x0b\x01ab\xe0\x01\x01"), None);
        assert_eq!(read(b"\xc3\x06\x0c\x01ab\xe0\x01\x02"), None);
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(500))]

        #[test]
        fn any_bytes_expand_to_the_stated_length_or_not_at_all(input: Vec<u8>, len in 0..300usize) {
            prop_assert!(decompress(&input, len).is_none_or(|output| output.len() == len));
        }
    }
}
