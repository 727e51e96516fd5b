//! A count of distinct elements, to within about 0.81%, kept in a string in Redis's format.
//!
//! ```text
//! "HYLL" | encoding | 3 unused bytes | cached count, 8 bytes little-endian | registers
//! ```
//!
//! An element's hash picks one of 16,384 registers and a rank, and the register keeps the highest
//! rank that it has seen. The registers are sparse at first and dense later. The top bit of the
//! cached count marks it as stale. A client can store any bytes under a key, so nothing here trusts
//! them: an operation either works or fails with the string unchanged.

mod dense;
mod element;
mod estimate;
mod self_test;
mod sparse;

use std::ops::Range;

use self::estimate::Histogram;
pub use self::self_test::self_test;
use self::sparse::Raised;
pub use self::sparse::Run;
use super::RawString;

const INDEX_BITS: u32 = 14;
pub const REGISTERS: usize = 1 << INDEX_BITS;

const MAGIC: &[u8] = b"HYLL";
const ENCODING: usize = 4;
const CACHE: Range<usize> = 8..16;
const HEADER_BYTES: usize = 16;

const DENSE: u8 = 0;
const SPARSE: u8 = 1;
const STALE: u8 = 0x80;

/// A borrowed string whose header has been checked.
pub struct HyperLogLog<S>(S);

/// The highest of each register among several HyperLogLogs.
pub struct Union {
    registers: Registers,
    has_dense_source: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The string is not a HyperLogLog.
    Foreign,
    /// Its sparse runs do not add up to the registers.
    Damaged,
}

/// A byte for each register.
pub type Registers = [u8; REGISTERS];

/// A HyperLogLog without elements.
pub fn empty() -> RawString {
    let mut string = [MAGIC, &[SPARSE], &[0; HEADER_BYTES - ENCODING - 1], &sparse::EMPTY].concat();
    string[CACHE.end - 1] = STALE;
    string
}

impl<S: AsRef<[u8]>> HyperLogLog<S> {
    pub fn open(string: S) -> Result<Self, Fault> {
        let bytes = string.as_ref();
        let body_len = bytes.len().checked_sub(HEADER_BYTES).ok_or(Fault::Foreign)?;
        match (bytes.starts_with(MAGIC), bytes[ENCODING], body_len) {
            (true, DENSE, dense::BYTES) | (true, SPARSE, _) => Ok(Self(string)),
            _ => Err(Fault::Foreign),
        }
    }

    pub fn is_dense(&self) -> bool {
        self.0.as_ref()[ENCODING] == DENSE
    }

    pub fn cached_count(&self) -> Option<i64> {
        let count = i64::from_le_bytes(self.0.as_ref()[CACHE].as_chunks().0[0]);
        (count >= 0).then_some(count)
    }

    /// Estimates the count afresh.
    pub fn count(&self) -> Result<i64, Fault> {
        let mut histogram = Histogram::default();
        if self.is_dense() {
            dense::groups(self.body()).flatten().for_each(|value| histogram.add(value, 1));
        } else {
            sparse::walk(self.body(), |range, value| histogram.add(value, range.len()))?;
        }
        Ok(histogram.estimate())
    }

    pub fn registers(&self) -> Result<Registers, Fault> {
        let mut union = Union::default();
        union.include(self)?;
        Ok(union.registers)
    }

    /// The runs of a sparse one, as far as they can be read.
    pub fn runs(&self) -> impl Iterator<Item = Run> {
        sparse::runs(self.body())
    }

    fn body(&self) -> &[u8] {
        &self.0.as_ref()[HEADER_BYTES..]
    }
}

/// A `sparse_limit` is the length that a sparse string does not grow beyond.
impl HyperLogLog<&mut RawString> {
    /// Returns how many of the elements raised a register.
    pub fn add_all(
        &mut self,
        elements: impl ExactSizeIterator<Item = impl AsRef<[u8]>>,
        sparse_limit: usize,
    ) -> Result<usize, Fault> {
        // Damage shows only when an element reaches it, perhaps after others have been added.
        let backup = (elements.len() > 1 && !self.is_dense()).then(|| self.0.clone());
        let raised = elements.map(|element| {
            let (index, rank) = element::place(element.as_ref());
            self.raise(index, rank, sparse_limit).map(usize::from)
        });
        let changes: Result<usize, Fault> = raised.sum();
        if let (Err(_), Some(backup)) = (changes, backup) {
            *self.0 = backup;
        }
        changes
    }

    /// Raises the registers to those of a union that includes this one.
    pub fn absorb(&mut self, union: &Union, sparse_limit: usize) -> Result<(), Fault> {
        let own = self.registers()?;
        if union.has_dense_source {
            self.make_dense()?;
        }
        for index in (0..REGISTERS).filter(|&index| union.registers[index] > own[index]) {
            self.raise(index, union.registers[index], sparse_limit)?;
        }
        self.mark_stale();
        Ok(())
    }

    /// Returns whether it was sparse.
    pub fn make_dense(&mut self) -> Result<bool, Fault> {
        if self.is_dense() {
            return Ok(false);
        }
        let mut string = vec![0; HEADER_BYTES + dense::BYTES];
        let (header, body) = string.split_at_mut(HEADER_BYTES);
        dense::pack(&self.registers()?, body);
        header.copy_from_slice(&self.0[..HEADER_BYTES]);
        header[ENCODING] = DENSE;
        *self.0 = string;
        Ok(true)
    }

    pub fn cache(&mut self, count: i64) {
        self.0[CACHE].copy_from_slice(&count.to_le_bytes());
    }

    /// Returns whether the register was lower than `rank`.
    fn raise(&mut self, index: usize, rank: u8, sparse_limit: usize) -> Result<bool, Fault> {
        let is_raised = if self.is_dense() {
            dense::raise(&mut self.0[HEADER_BYTES..], index, rank)
        } else {
            match sparse::raise(self.0, index, rank, sparse_limit)? {
                Raised::NoRoom => self.make_dense()? && self.raise(index, rank, sparse_limit)?,
                raised => raised == Raised::Yes,
            }
        };
        if is_raised {
            self.mark_stale();
        }
        Ok(is_raised)
    }

    fn mark_stale(&mut self) {
        self.0[CACHE.end - 1] |= STALE;
    }
}

impl Union {
    pub fn include(&mut self, log: &HyperLogLog<impl AsRef<[u8]>>) -> Result<(), Fault> {
        let raise = |register: &mut u8, value: u8| *register = value.max(*register);
        if !log.is_dense() {
            return sparse::walk(log.body(), |range, value| {
                self.registers[range].iter_mut().for_each(|register| raise(register, value));
            });
        }
        self.has_dense_source = true;
        let groups = self.registers.as_chunks_mut::<{ dense::GROUP }>().0;
        for (group, values) in groups.iter_mut().zip(dense::groups(log.body())) {
            group.iter_mut().zip(values).for_each(|(register, value)| raise(register, value));
        }
        Ok(())
    }

    pub fn count(&self) -> i64 {
        let mut histogram = Histogram::default();
        self.registers.iter().for_each(|&value| histogram.add(value, 1));
        histogram.estimate()
    }
}

impl Default for Union {
    fn default() -> Self {
        Self { registers: [0; REGISTERS], has_dense_source: false }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn counts_are_those_that_redis_gives() {
        let mut string = empty();
        let mut log = HyperLogLog::open(&mut string).unwrap();
        for (numbers, count, len) in
            [(0..1000, 1001, 1923), (1000..2000, 2007, 12304), (2000..100_000, 99565, 12304)]
        {
            log.add_all(numbers.map(|number: u32| number.to_string()), 3000).unwrap();
            assert_eq!((log.count(), log.0.len()), (Ok(count), len));
        }
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(60))]

        #[test]
        fn registers_only_rise_in_either_encoding(
            sparse_limit in 0..80usize,
            steps in vec((-20..90isize, prop_oneof![99 => 1..4u8, 1 => 30..52u8]), 0..150),
        ) {
            let (mut string, mut model) = (empty(), [0; REGISTERS]);
            let mut log = HyperLogLog::open(&mut string).unwrap();
            for (place, rank) in steps {
                let index = place.rem_euclid(REGISTERS as isize) as usize;
                prop_assert_eq!(log.raise(index, rank, sparse_limit), Ok(rank > model[index]));
                model[index] = model[index].max(rank);
                prop_assert!(log.is_dense() || log.0.len() <= sparse_limit.max(empty().len()));
            }
            prop_assert!(log.registers() == Ok(model));
        }

        #[test]
        fn any_runs_either_work_or_stay_as_they_were(
            body in vec(any::<u8>(), 0..12),
            elements in vec(any::<[u8; 2]>(), 1..4),
            sparse_limit in 0..50usize,
        ) {
            let before = [&empty()[..HEADER_BYTES], &body].concat();
            let mut string = before.clone();
            let mut log = HyperLogLog::open(&mut string).unwrap();
            prop_assert_eq!(log.count().is_ok(), log.registers().is_ok());
            prop_assert!(log.add_all(elements.iter(), sparse_limit).is_ok() || string == before);
        }
    }
}
