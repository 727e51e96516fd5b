//! A member of a collection, as it is read.

use std::ops::Deref;

use crate::base::number::parse_i64;

/// A string, which may be held as the integer that it spells. Items are equal if their text is.
#[derive(Clone, Copy, Debug, Eq)]
pub enum Item<'a> {
    Bytes(&'a [u8]),
    Integer(i64),
}

/// An item's bytes, borrowed or on the stack. It dereferences to `[u8]`.
#[derive(Clone, Copy)]
pub enum Text<'a> {
    Borrowed(&'a [u8]),
    Digits { digits: [u8; 20], length: u8 },
}

impl<'a> Item<'a> {
    #[inline]
    pub fn text(self) -> Text<'a> {
        match self {
            Item::Bytes(bytes) => Text::Borrowed(bytes),
            Item::Integer(number) => {
                let mut buffer = itoa::Buffer::new();
                let printed = buffer.format(number).as_bytes();
                let mut digits = [0; 20];
                digits[..printed.len()].copy_from_slice(printed);
                Text::Digits { digits, length: printed.len() as u8 }
            }
        }
    }

    /// The integer that this item is, or spells in the canonical way.
    #[inline]
    pub fn integer(self) -> Option<i64> {
        match self {
            Item::Bytes(bytes) => parse_i64(bytes),
            Item::Integer(number) => Some(number),
        }
    }

    #[cfg(test)]
    pub fn to_vec(self) -> Vec<u8> {
        self.text().to_vec()
    }
}

impl PartialEq for Item<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (*self, *other) {
            (Item::Bytes(left), Item::Bytes(right)) => left == right,
            (Item::Integer(number), item) | (item, Item::Integer(number)) => {
                item.integer() == Some(number)
            }
        }
    }
}

impl<'a> From<&'a [u8]> for Item<'a> {
    #[inline]
    fn from(bytes: &'a [u8]) -> Self {
        Item::Bytes(bytes)
    }
}

impl From<i64> for Item<'_> {
    #[inline]
    fn from(number: i64) -> Self {
        Item::Integer(number)
    }
}

impl Deref for Text<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Text::Borrowed(bytes) => bytes,
            Text::Digits { digits, length } => &digits[..usize::from(*length)],
        }
    }
}
