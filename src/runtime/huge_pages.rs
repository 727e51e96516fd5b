//! Keeps transparent huge pages from the process until its data is large enough to gain from them.
//!
//! Each thread's heap begins as a few scattered pages, which huge pages would round up to 4 MiB.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::keyspace::Shards;

const WORTHWHILE_BYTES_PER_SHARD: usize = 1 << 20;
const REVIEW_PERIOD: Duration = Duration::from_millis(10);

static IS_WITHHELD: AtomicBool = AtomicBool::new(false);

/// One core's watch over the size of the data.
#[derive(Default)]
pub struct HugePages {
    reviewed: Option<Instant>,
}

impl HugePages {
    /// If the operator has switched them off for the process, they stay off.
    pub fn withhold() {
        IS_WITHHELD.store(
            control(libc::PR_GET_THP_DISABLE, 0) == 0 && control(libc::PR_SET_THP_DISABLE, 1) == 0,
            Relaxed,
        );
    }

    #[inline]
    pub fn review(&mut self, now: Instant, shards: &Shards) {
        if !IS_WITHHELD.load(Relaxed)
            || self.reviewed.is_some_and(|then| now - then < REVIEW_PERIOD)
        {
            return;
        }
        self.reviewed = Some(now);
        if shards.published_bytes() >= shards.count() * WORTHWHILE_BYTES_PER_SHARD {
            IS_WITHHELD.store(false, Relaxed);
            control(libc::PR_SET_THP_DISABLE, 0);
        }
    }
}

fn control(option: libc::c_int, value: usize) -> libc::c_int {
    // SAFETY: both options take only integers.
    unsafe { libc::prctl(option, value, 0usize, 0usize, 0usize) }
}
