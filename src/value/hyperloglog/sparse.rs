//! The sparse encoding: runs of equal registers.
//!
//! ```text
//! 00llllll            1 to 64 zeros
//! 01llllll llllllll   1 to 16,384 zeros
//! 1vvvvvll            1 to 4 registers of a value from 1 to 32
//! ```
//!
//! The same registers can be written in many ways. Raising one splits its run in up to three and
//! then joins equal neighbours close by, and no others. That leaves the very bytes that Redis has
//! after the same commands, so that the string also turns dense at the same moment. Finding a
//! register takes time in proportion to the string, which `hll-sparse-max-bytes` keeps short.

use std::iter;
use std::ops::Range;

use arrayvec::ArrayVec;

use super::{Fault, HEADER_BYTES, REGISTERS};
use crate::base::memory::allocation_size;
use crate::value::RawString;

pub const EMPTY: [u8; 2] = long_zeros(REGISTERS);

const MAX_VALUE: u8 = 32;
const MAX_VALUE_RUN: usize = 4;
const MAX_SHORT_ZEROS: usize = 64;
/// How many runs are tried for joining with the next, from the one before a split on.
const JOIN_STEPS: usize = 5;

#[derive(Clone, Copy)]
pub struct Run {
    pub value: u8,
    /// How many registers it covers.
    pub len: usize,
    pub bytes: usize,
}

#[derive(PartialEq, Eq)]
pub enum Raised {
    Yes,
    /// The register was as high already.
    No,
    /// It takes the dense encoding.
    NoRoom,
}

/// Where a register lies. Offsets are in the whole string.
struct Place {
    run: Run,
    offset: usize,
    /// The offset of the run before, or of this one if it is the first.
    previous: usize,
    /// How many of the run's registers precede it.
    before: usize,
}

/// Ends at a run that is cut short.
pub fn runs(mut body: &[u8]) -> impl Iterator<Item = Run> {
    iter::from_fn(move || decode(body).inspect(|run| body = &body[run.bytes..]))
}

/// Visits the indexes and the value of each run. Fails unless they cover the registers exactly.
pub fn walk(body: &[u8], mut visit: impl FnMut(Range<usize>, u8)) -> Result<(), Fault> {
    let (mut index, mut bytes) = (0, 0);
    for run in runs(body) {
        if index + run.len > REGISTERS {
            return Err(Fault::Damaged);
        }
        visit(index..index + run.len, run.value);
        (index, bytes) = (index + run.len, bytes + run.bytes);
    }
    if index == REGISTERS && bytes == body.len() { Ok(()) } else { Err(Fault::Damaged) }
}

/// `string` includes the header, and does not grow beyond `limit`.
pub fn raise(
    string: &mut RawString,
    index: usize,
    rank: u8,
    limit: usize,
) -> Result<Raised, Fault> {
    if rank > MAX_VALUE {
        return Ok(Raised::NoRoom);
    }
    let Place { run, offset, previous, before } = locate(string, index).ok_or(Fault::Damaged)?;
    if run.value >= rank {
        return Ok(Raised::No);
    }
    let mut parts = ArrayVec::new();
    for (value, len) in [(run.value, before), (rank, 1), (run.value, run.len - before - 1)] {
        encode(&mut parts, value, len);
    }
    let growth = parts.len().saturating_sub(run.bytes);
    if growth > 0 && string.len() + growth > limit {
        return Ok(Raised::NoRoom);
    }
    if string.len() + growth > string.capacity() {
        string.reserve_exact(allocation_size(string.len() + growth) - string.len());
    }
    string.splice(offset..offset + run.bytes, parts);
    join(string, previous);
    Ok(Raised::Yes)
}

fn locate(string: &[u8], index: usize) -> Option<Place> {
    let (mut previous, mut offset, mut before) = (HEADER_BYTES, HEADER_BYTES, index);
    loop {
        let run = decode(&string[offset..])?;
        if before < run.len {
            return Some(Place { run, offset, previous, before });
        }
        (previous, offset, before) = (offset, offset + run.bytes, before - run.len);
    }
}

fn join(string: &mut RawString, mut offset: usize) {
    for _ in 0..JOIN_STEPS {
        let Some(run) = decode(&string[offset..]) else { return };
        match decode(&string[offset + run.bytes..]) {
            Some(next)
                if run.value > 0
                    && next.value == run.value
                    && run.len + next.len <= MAX_VALUE_RUN =>
            {
                string[offset] = values(run.value, run.len + next.len);
                string.remove(offset + 1);
            }
            _ => offset += run.bytes,
        }
    }
}

#[inline]
fn decode(bytes: &[u8]) -> Option<Run> {
    let first = *bytes.first()?;
    let low = usize::from(first & 0x3f);
    Some(match first {
        0x00..0x40 => Run { value: 0, len: low + 1, bytes: 1 },
        0x40..0x80 => Run { value: 0, len: (low << 8 | usize::from(*bytes.get(1)?)) + 1, bytes: 2 },
        0x80.. => Run { value: (first >> 2 & 0x1f) + 1, len: (low & 3) + 1, bytes: 1 },
    })
}

fn encode(bytes: &mut ArrayVec<u8, 5>, value: u8, len: usize) {
    match (value, len) {
        (_, 0) => {}
        (0, ..=MAX_SHORT_ZEROS) => bytes.push((len - 1) as u8),
        (0, _) => bytes.extend(long_zeros(len)),
        _ => bytes.push(values(value, len)),
    }
}

const fn long_zeros(len: usize) -> [u8; 2] {
    (0x4000 | (len - 1) as u16).to_be_bytes()
}

fn values(value: u8, len: usize) -> u8 {
    0x80 | (value - 1) << 2 | (len - 1) as u8
}

#[cfg(test)]
mod tests {
    use super::super::empty;
    use super::*;

    #[test]
    fn a_run_splits_around_a_register_and_joins_equal_neighbours() {
        let mut string = empty();
        for (index, rank, body) in [
            (64, 1, &[0x3f, 0x80, 0x7f, 0xbe][..]),
            (66, 1, &[0x3f, 0x80, 0x00, 0x80, 0x7f, 0xbc]),
            (65, 1, &[0x3f, 0x82, 0x7f, 0xbc]),
            (65, 32, &[0x3f, 0x80, 0xfc, 0x80, 0x7f, 0xbc]),
        ] {
            assert!(raise(&mut string, index, rank, 3000) == Ok(Raised::Yes));
            assert_eq!(&string[HEADER_BYTES..], body);
        }
    }
}
