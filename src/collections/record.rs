//! A key and a value in one allocation, behind one word: a member of a large collection.
//!
//! The block starts with the two lengths, a byte each. If either needs more, the first byte is
//! [`LONG`] and two `u32` follow. A record's bytes stay where they are while a table moves it.

use std::{ptr, slice};

use super::table::Element;
use super::tagged::Tagged;
use crate::base::memory::{allocation_size, prefetch};

const LONG: u8 = u8::MAX;
const SHORT_HEADER: usize = 2;
const LONG_HEADER: usize = 9;

pub struct Record(Tagged);

// SAFETY: a record owns its block of plain bytes, like a `Box<[u8]>`.
unsafe impl Send for Record {}
// SAFETY: a shared record only reads its block.
unsafe impl Sync for Record {}

impl Record {
    /// Each part is shorter than 4 GiB, as every part of a request is.
    pub fn new(key: &[u8], value: &[u8]) -> Self {
        let mut header = [LONG; LONG_HEADER];
        let header = if key.len().max(value.len()) < usize::from(LONG) {
            header[..SHORT_HEADER].copy_from_slice(&[key.len() as u8, value.len() as u8]);
            &header[..SHORT_HEADER]
        } else {
            let length = |part: &[u8]| u32::try_from(part.len()).expect("a part under 4 GiB");
            header[1..5].copy_from_slice(&length(key).to_ne_bytes());
            header[5..].copy_from_slice(&length(value).to_ne_bytes());
            &header[..]
        };
        let block = Tagged::allocate(header.len() + key.len() + value.len());
        let mut next = block.address();
        for part in [header, key, value] {
            // SAFETY: the new block has room for exactly these three parts.
            unsafe {
                ptr::copy_nonoverlapping(part.as_ptr(), next, part.len());
                next = next.add(part.len());
            }
        }
        Self(block)
    }

    #[inline]
    pub fn value(&self) -> &[u8] {
        let (header, key, value) = self.lengths();
        // SAFETY: `new` wrote the value there, and it lives as long as `self`.
        unsafe { slice::from_raw_parts(self.0.address().add(header + key), value) }
    }

    #[inline]
    pub fn value_mut(&mut self) -> &mut [u8] {
        let (header, key, value) = self.lengths();
        // SAFETY: as in `value`, and `self` is borrowed uniquely.
        unsafe { slice::from_raw_parts_mut(self.0.address().add(header + key), value) }
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        allocation_size(self.size())
    }

    #[inline]
    fn size(&self) -> usize {
        let (header, key, value) = self.lengths();
        header + key + value
    }

    /// The lengths of the header, the key and the value.
    #[inline]
    fn lengths(&self) -> (usize, usize, usize) {
        let start = self.0.address();
        // SAFETY: `new` wrote a header of the form that its first byte names.
        unsafe {
            if *start != LONG {
                return (SHORT_HEADER, usize::from(*start), usize::from(*start.add(1)));
            }
            let [key, value] = start.add(1).cast::<[u32; 2]>().read_unaligned();
            (LONG_HEADER, key as usize, value as usize)
        }
    }
}

impl Element for Record {
    #[inline]
    fn key(&self) -> &[u8] {
        let (header, key, _) = self.lengths();
        // SAFETY: `new` wrote the key there, and it lives as long as `self`.
        unsafe { slice::from_raw_parts(self.0.address().add(header), key) }
    }

    #[inline]
    fn tag(&self) -> u16 {
        self.0.tag()
    }

    #[inline]
    fn set_tag(&mut self, tag: u16) {
        self.0.set_tag(tag);
    }

    #[inline]
    fn prefetch(&self) {
        prefetch(self.0.address());
    }
}

impl Clone for Record {
    fn clone(&self) -> Self {
        let mut copy = Self::new(self.key(), self.value());
        copy.set_tag(self.tag());
        copy
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        let size = self.size();
        // SAFETY: the header gives back the size that `new` allocated.
        unsafe { self.0.free(size) }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::base::seeded::cases(200))]

        #[test]
        fn a_record_gives_back_its_parts(
            key in vec(any::<u8>(), 0..300),
            mut value in vec(any::<u8>(), 0..300),
            tag: u16,
        ) {
            let mut record = Record::new(&key, &value);
            record.set_tag(tag);
            record.value_mut().reverse();
            value.reverse();
            let copy = record.clone();
            prop_assert_eq!((copy.key(), copy.value(), copy.tag()), (&key[..], &value[..], tag));
        }
    }
}
