//! Which slot a key has, and which shard owns a slot.

use std::fmt;
use std::sync::LazyLock;

use crc16::{State, XMODEM};

use super::shard_set::ShardId;

pub const SLOT_COUNT: usize = 16_384;
/// Over the count of slots it is near the golden ratio, with no term above 2 in its continued fraction.
const SCATTERING: usize = 10_155;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(u16);

impl Slot {
    /// Redis Cluster's rule: the CRC-16 of the key, or of its first `{tag}` if that is not empty.
    #[inline]
    pub fn of(key: &[u8]) -> Self {
        let hashed = if may_have_tag(key) { hashed_part(key) } else { key };
        Self(checksum(hashed) % SLOT_COUNT as u16)
    }

    pub fn new(index: usize) -> Option<Self> {
        (index < SLOT_COUNT).then_some(Self(index as u16))
    }

    pub fn all() -> impl Iterator<Item = Self> + Clone {
        (0..SLOT_COUNT as u16).map(Self)
    }

    #[inline]
    pub fn index(self) -> usize {
        // The remainder changes nothing, and spares tables their bounds checks.
        usize::from(self.0) % SLOT_COUNT
    }

    /// Its place in an order that spreads any run of slots evenly over the whole range.
    #[inline]
    pub fn scattered(self) -> usize {
        self.times(SCATTERING)
    }

    /// An odd `factor` gives each slot a place of its own.
    #[inline]
    fn times(self, factor: usize) -> usize {
        self.index() * factor % SLOT_COUNT
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// What each byte adds to the checksum of eight bytes, by its place among them.
static SLICES: LazyLock<[[u16; 256]; 8]> = LazyLock::new(|| {
    std::array::from_fn(|place| {
        std::array::from_fn(|byte| {
            State::<XMODEM>::calculate(&[byte as u8, 0, 0, 0, 0, 0, 0, 0][..8 - place])
        })
    })
});

/// A CRC is linear, so eight bytes can be looked up side by side instead of one after the other.
#[inline]
fn checksum(bytes: &[u8]) -> u16 {
    let (slices, (blocks, rest)) = (&*SLICES, bytes.as_chunks());
    let add_block = |crc: u16, block: &[u8; 8]| {
        let block = (u64::from_le_bytes(*block) ^ u64::from(crc.swap_bytes())).to_le_bytes();
        slices.iter().zip(block).fold(0, |sum, (slice, byte)| sum ^ slice[usize::from(byte)])
    };
    let add_byte = |crc: u16, byte: &u8| crc << 8 ^ slices[7][usize::from((crc >> 8) as u8 ^ byte)];
    rest.iter().fold(blocks.iter().fold(0, add_block), add_byte)
}

/// For a key of a few words, this is quicker than a call of `memchr`.
#[inline]
fn may_have_tag(key: &[u8]) -> bool {
    const ONES: u64 = u64::MAX / 255;
    let has_brace = |word: &[u8; 8]| {
        let others = u64::from_le_bytes(*word) ^ (ONES * u64::from(b'{'));
        others.wrapping_sub(ONES) & !others & (ONES << 7) != 0
    };
    key.last_chunk().is_none_or(has_brace) || key.as_chunks().0.iter().any(has_brace)
}

#[inline(never)]
fn hashed_part(key: &[u8]) -> &[u8] {
    let Some(open) = memchr::memchr(b'{', key) else { return key };
    let rest = &key[open + 1..];
    match memchr::memchr(b'}', rest) {
        Some(close) if close > 0 => &rest[..close],
        _ => key,
    }
}

/// Each slot's shard. It is computed, since a table would not stay in the first-level cache.
pub struct SlotMap {
    shards: usize,
    factor: usize,
}

impl SlotMap {
    /// Gives each of `shards` an equal, contiguous range.
    pub fn even(shards: usize) -> Self {
        Self { shards, factor: 1 }
    }

    /// For a cluster node: whichever ranges it is given, each shard has an equal part of them.
    pub fn scattered(shards: usize) -> Self {
        Self { shards, factor: SCATTERING }
    }

    #[inline]
    pub fn shard_of(&self, key: &[u8]) -> ShardId {
        self.shard_of_slot(Slot::of(key))
    }

    #[inline]
    pub fn shard_of_slot(&self, slot: Slot) -> ShardId {
        ShardId::new(slot.times(self.factor) * self.shards / SLOT_COUNT)
    }

    pub fn slots_of(&self, shard: ShardId) -> impl Iterator<Item = Slot> {
        Slot::all().filter(move |&slot| self.shard_of_slot(slot) == shard)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_are_those_of_redis_cluster() {
        assert_eq!(Slot::of(b"123456789"), Slot(0x31c3));
        assert_eq!(Slot::of(b"foo"), Slot(12182));
        assert_eq!(Slot::of(b""), Slot(0));
    }

    #[test]
    fn the_checksum_is_the_plain_one_at_any_length() {
        let bytes: Vec<u8> = (0..100u32).map(|index| (index * 151 + 7) as u8).collect();
        for len in 0..bytes.len() {
            assert_eq!(checksum(&bytes[..len]), State::<XMODEM>::calculate(&bytes[..len]));
        }
    }

    #[test]
    fn only_the_first_tag_counts_and_only_if_it_is_not_empty() {
        for (key, hashed) in
            [("a{b}c", "b"), ("{a}{b}", "a"), ("{{a}}", "{a"), ("{}{a}", "{}{a}"), ("a{b", "a{b")]
        {
            assert_eq!(hashed_part(key.as_bytes()), hashed.as_bytes());
        }
    }

    #[test]
    fn a_tag_is_found_at_any_place() {
        for (before, after) in (0..20).flat_map(|before| (0..20).map(move |after| (before, after)))
        {
            let key = format!("{}{{a}}{}", "x".repeat(before), "y".repeat(after));
            assert_eq!(Slot::of(key.as_bytes()), Slot::of(b"a"), "{key}");
        }
    }

    #[test]
    fn ranges_cover_every_slot() {
        let map = SlotMap::even(3);
        for (shard, range) in [0..=5461, 5462..=10922, 10923..=16383].into_iter().enumerate() {
            assert!(map.slots_of(ShardId::new(shard)).eq(range.map(Slot)));
        }
    }

    #[test]
    fn any_range_of_a_cluster_node_is_shared_evenly() {
        let mut random = fastrand::Rng::with_seed(1);
        for shards in [2, 3, 4, 7, 8, 16, 24, 64] {
            let map = SlotMap::scattered(shards);
            for len in [10, 100, 1000, 5461].repeat(10) {
                let (first, mut counts) = (random.usize(..SLOT_COUNT - len), vec![0usize; shards]);
                let slots = Slot::all().skip(first).take(len);
                slots.for_each(|slot| counts[map.shard_of_slot(slot).index()] += 1);
                let is_near = |count: &usize| count.abs_diff(len / shards) <= 6;
                assert!(counts.iter().all(is_near), "{len} from {first}: {counts:?}");
            }
        }
    }
}
