//! Strings as arrays of bits. Bit 0 is the highest of the first byte, and those past the end are 0.

pub mod bits;
pub mod combine;
mod field;
pub mod fields;
pub mod ranges;

use super::string::ranges::{check_length, grow};
use super::{Context, Error, Result};
use crate::base::number::parse_i64;
use crate::value::RawString;

/// Reads an offset that counts in steps of `unit` bits, and that a string can reach.
fn parse_offset(cx: &Context, word: &[u8], unit: u32) -> Result<usize> {
    let steps = parse_i64(word).and_then(|steps| usize::try_from(steps).ok());
    let offset = steps.and_then(|steps| steps.checked_mul(unit as usize));
    let offset = offset.filter(|&offset| check_length(cx, offset as u64 / 8 + 1).is_ok());
    offset.ok_or(Error::new("ERR bit offset is not an integer or out of range"))
}

/// Pads the string to hold `bits` bits. Returns whether it grew.
fn extend(string: &mut RawString, bits: usize) -> bool {
    let old_len = string.len();
    grow(string, bits.div_ceil(8));
    string.len() > old_len
}

fn bit_at(string: &[u8], offset: usize) -> bool {
    string.get(offset / 8).is_some_and(|byte| byte & 0x80 >> (offset % 8) != 0)
}
