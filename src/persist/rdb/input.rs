//! Reading lengths and strings.

use std::ops::Deref;

use super::Cause;
use super::format::prefix;
use crate::base::limits::MAX_REQUEST_BYTES;
use crate::base::lzf;
use crate::collections::packed_list::{Item, Text};

pub type Result<T = ()> = std::result::Result<T, Cause>;

pub const BAD_COMPRESSION: Cause = Cause::Damaged("a compressed string does not expand as stated");

/// What precedes a string's bytes.
#[derive(Clone, Copy)]
pub enum Head {
    Plain(usize),
    Integer(i64),
    Compressed { stored: usize, len: usize },
}

/// A string, which is copied only if it was compressed. It dereferences to `[u8]`.
pub enum Decoded<'a> {
    Text(Text<'a>),
    Expanded(Vec<u8>),
}

pub trait Input {
    fn array<const N: usize>(&mut self) -> Result<[u8; N]>;

    #[inline]
    fn byte(&mut self) -> Result<u8> {
        self.array().map(|[byte]| byte)
    }

    /// In Unix milliseconds.
    #[inline]
    fn time(&mut self) -> Result<i64> {
        self.array().map(i64::from_le_bytes)
    }

    #[inline]
    fn length(&mut self) -> Result<u64> {
        let first = self.byte()?;
        self.length_from(first)
    }

    #[inline]
    fn length_from(&mut self, first: u8) -> Result<u64> {
        match first {
            ..0x40 => Ok(first.into()),
            0x40..0x80 => Ok(u16::from_be_bytes([first & 0x3f, self.byte()?]).into()),
            prefix::LENGTH_32 => Ok(u32::from_be_bytes(self.array()?).into()),
            prefix::LENGTH_64 => Ok(u64::from_be_bytes(self.array()?)),
            _ => Err(Cause::Damaged("a length has an unknown encoding")),
        }
    }

    #[inline]
    fn head(&mut self) -> Result<Head> {
        Ok(match self.byte()? {
            prefix::INTEGER_8 => Head::Integer(i8::from_le_bytes(self.array()?).into()),
            prefix::INTEGER_16 => Head::Integer(i16::from_le_bytes(self.array()?).into()),
            prefix::INTEGER_32 => Head::Integer(i32::from_le_bytes(self.array()?).into()),
            prefix::COMPRESSED => {
                Head::Compressed { stored: size(self.length()?)?, len: size(self.length()?)? }
            }
            first => Head::Plain(size(self.length_from(first)?)?),
        })
    }
}

/// Input that is all in memory.
#[derive(Clone)]
pub struct Cursor<'a>(pub &'a [u8]);

impl Head {
    /// How many bytes follow.
    #[inline]
    pub fn stored(self) -> usize {
        match self {
            Head::Plain(stored) | Head::Compressed { stored, .. } => stored,
            Head::Integer(_) => 0,
        }
    }

    /// The string, given the bytes that follow.
    #[inline]
    pub fn decode(self, stored: &[u8]) -> Result<Decoded<'_>> {
        match self {
            Head::Plain(_) => Ok(Decoded::Text(Text::Borrowed(stored))),
            Head::Integer(number) => Ok(Decoded::Text(Item::Integer(number).text())),
            Head::Compressed { len, .. } => {
                lzf::decompress_to_vec(stored, len)?.map(Decoded::Expanded).ok_or(BAD_COMPRESSION)
            }
        }
    }
}

impl<'a> Cursor<'a> {
    #[inline]
    pub fn bytes(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or(Cause::Truncated)
    }

    #[inline]
    pub fn string(&mut self) -> Result<Decoded<'a>> {
        let head = self.head()?;
        head.decode(self.bytes(head.stored())?)
    }
}

impl Input for Cursor<'_> {
    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (array, rest) = self.0.split_first_chunk().ok_or(Cause::Truncated)?;
        self.0 = rest;
        Ok(*array)
    }
}

impl Decoded<'_> {
    pub fn into_vec(self) -> Vec<u8> {
        match self {
            Decoded::Text(text) => text.to_vec(),
            Decoded::Expanded(bytes) => bytes,
        }
    }
}

impl Deref for Decoded<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Decoded::Text(text) => text,
            Decoded::Expanded(bytes) => bytes,
        }
    }
}

/// Keys and members have 32-bit lengths, because no request can bring a longer one.
#[inline]
fn size(length: u64) -> Result<usize> {
    let size = usize::try_from(length).ok().filter(|size| *size <= MAX_REQUEST_BYTES);
    size.ok_or(Cause::TooLong(MAX_REQUEST_BYTES))
}
