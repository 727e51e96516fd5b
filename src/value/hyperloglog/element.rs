//! From an element to its register and rank.

use super::{INDEX_BITS, REGISTERS};

/// The rank of a hash with nothing but zeros above its index.
pub const MAX_RANK: usize = (u64::BITS - INDEX_BITS) as usize + 1;

const SEED: u64 = 0xadc8_3b19;

/// The hash's lowest bits are the register's index. The rank is the place, from 1, of the lowest
/// set bit among the others.
#[inline]
pub fn place(element: &[u8]) -> (usize, u8) {
    let hash = murmur_64a(element);
    let rank = ((hash >> INDEX_BITS).trailing_zeros() as usize + 1).min(MAX_RANK);
    (hash as usize % REGISTERS, rank as u8)
}

/// Austin Appleby's MurmurHash64A, reading little-endian words.
fn murmur_64a(bytes: &[u8]) -> u64 {
    let multiply = |word: u64| word.wrapping_mul(0xc6a4_a793_5bd1_e995);
    let fold = |word: u64| word ^ word >> 47;
    let (words, tail) = bytes.as_chunks();
    let mut hash = words.iter().fold(SEED ^ multiply(bytes.len() as u64), |hash, word| {
        multiply(hash ^ multiply(fold(multiply(u64::from_le_bytes(*word)))))
    });
    if !tail.is_empty() {
        hash =
            multiply(hash ^ tail.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)));
    }
    fold(multiply(fold(hash)))
}
