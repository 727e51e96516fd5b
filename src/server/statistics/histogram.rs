//! Counts of times, in buckets that are each at most a thirty-second of their value wide.
//!
//! A core adds to its histograms while others read them, with no lock, which `hdrhistogram` does
//! not allow. Each doubling of the time has a row of buckets, allocated when it is first needed.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::calls::increase;

const ROW_BUCKETS: usize = 32;
const ROWS: usize = 32;
/// About 69 seconds. Longer times count as this.
const MAX_NANOS: u64 = ((ROW_BUCKETS as u64) << (ROWS - 1)) - 1;

/// It has one writer.
#[derive(Default)]
pub(super) struct LiveHistogram([OnceLock<Box<[AtomicU64; ROW_BUCKETS]>>; ROWS]);

/// A sum of cores' histograms, by bucket.
#[derive(Default)]
pub struct Histogram(BTreeMap<usize, u64>);

impl LiveHistogram {
    #[inline]
    pub fn add(&self, nanos: u64, count: u64) {
        let bucket = bucket_of(nanos);
        let row = self.0[bucket / ROW_BUCKETS].get_or_init(Box::default);
        increase(&row[bucket % ROW_BUCKETS], count);
    }
}

impl Histogram {
    pub fn count(&self) -> u64 {
        self.0.values().sum()
    }

    /// The nanoseconds that this percentage of the times do not exceed.
    pub fn percentile(&self, percent: f64) -> u64 {
        let rank = ((percent / 100.0 * self.count() as f64).round() as u64).max(1);
        self.cumulative().find(|&(_, count)| count >= rank).map_or(0, |(nanos, _)| nanos)
    }

    /// For each bucket in use, its longest time in nanoseconds and the count up to that.
    pub fn cumulative(&self) -> impl Iterator<Item = (u64, u64)> {
        self.0.iter().filter(|&(_, &count)| count > 0).scan(0, |total, (&bucket, count)| {
            *total += count;
            Some((longest_in(bucket), *total))
        })
    }

    pub(super) fn add(&mut self, live: &LiveHistogram) {
        for (index, row) in live.0.iter().enumerate() {
            let Some(row) = row.get() else { continue };
            let counts = (index * ROW_BUCKETS..).zip(row.iter().map(|count| count.load(Relaxed)));
            for (bucket, count) in counts.filter(|&(_, count)| count > 0) {
                *self.0.entry(bucket).or_default() += count;
            }
        }
    }

    pub(super) fn subtract(&mut self, earlier: &Self) {
        for (bucket, count) in &mut self.0 {
            *count = count.saturating_sub(earlier.0.get(bucket).copied().unwrap_or(0));
        }
    }
}

#[inline]
fn bucket_of(nanos: u64) -> usize {
    let nanos = nanos.min(MAX_NANOS);
    let shift = (nanos | ROW_BUCKETS as u64).ilog2() - ROW_BUCKETS.ilog2();
    shift as usize * ROW_BUCKETS + (nanos >> shift) as usize
}

fn longest_in(bucket: usize) -> u64 {
    let shift = (bucket / ROW_BUCKETS).saturating_sub(1);
    (((bucket - shift * ROW_BUCKETS + 1) as u64) << shift) - 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_rounded_up_by_a_thirty_second_at_most() {
        let powers = (1..36).flat_map(|power| [(1 << power) - 1, 1 << power, 3 << (power - 1)]);
        for nanos in (0..5000).chain(powers) {
            let rounded = longest_in(bucket_of(nanos));
            assert!((nanos..=nanos + nanos / 32).contains(&rounded), "{nanos} {rounded}");
        }
        assert_eq!(bucket_of(u64::MAX), ROWS * ROW_BUCKETS - 1);
    }

    #[test]
    fn percentiles_cover_all_cores_and_leave_out_what_was_reset() {
        let (one, other) = (LiveHistogram::default(), LiveHistogram::default());
        let (mut earlier, mut sum) = (Histogram::default(), Histogram::default());
        one.add(5, 1000);
        earlier.add(&one);
        one.add(10, 90);
        other.add(20, 9);
        other.add(1023, 1);
        sum.add(&one);
        sum.add(&other);
        sum.subtract(&earlier);
        let percentiles = [0.0, 90.0, 91.0, 99.0, 100.0].map(|percent| sum.percentile(percent));
        assert_eq!((sum.count(), percentiles), (100, [10, 10, 20, 20, 1023]));
    }
}
