//! The dense encoding: six bits a register, from the lowest bit up, so that four fill three bytes.

use std::array;

use super::{REGISTERS, Registers};

pub const GROUP: usize = 4;
pub const BYTES: usize = REGISTERS / GROUP * GROUP_BYTES;
pub const MAX_VALUE: u8 = (1 << BITS) - 1;

const BITS: usize = 6;
const GROUP_BYTES: usize = 3;

/// All the registers, a group at a time.
pub fn groups(body: &[u8]) -> impl Iterator<Item = [u8; GROUP]> {
    body.as_chunks().0.iter().map(|bytes| decode(*bytes))
}

pub fn pack(registers: &Registers, body: &mut [u8]) {
    for (bytes, group) in body.as_chunks_mut().0.iter_mut().zip(registers.as_chunks().0) {
        *bytes = encode(*group);
    }
}

/// Returns whether the register was lower than `rank`.
#[inline]
pub fn raise(body: &mut [u8], index: usize, rank: u8) -> bool {
    let bytes = &mut body.as_chunks_mut().0[index / GROUP];
    let mut group = decode(*bytes);
    let is_lower = group[index % GROUP] < rank;
    if is_lower {
        group[index % GROUP] = rank;
        *bytes = encode(group);
    }
    is_lower
}

#[inline]
fn decode([low, middle, high]: [u8; GROUP_BYTES]) -> [u8; GROUP] {
    let word = u32::from_le_bytes([low, middle, high, 0]);
    array::from_fn(|place| (word >> (place * BITS)) as u8 & MAX_VALUE)
}

#[inline]
fn encode(group: [u8; GROUP]) -> [u8; GROUP_BYTES] {
    let word = group.iter().rev().fold(0, |word, &value| word << BITS | u32::from(value));
    let [low, middle, high, _] = word.to_le_bytes();
    [low, middle, high]
}
