//! What an entry remembers of its use, for LRU and LFU eviction.
//!
//! Under an LFU policy it is a counter that grows logarithmically and decays with time, beside the
//! minute of the last use. Under any other it is the time of the last use, in ticks.

use crate::base::clock::Timestamp;
use crate::config::{EvictionPolicy, Settings};

/// With 29 bits, idle times wrap after 198 days.
const TICK_MILLIS: i64 = 32;
const MASK: u32 = (1 << Access::BITS) - 1;
/// A new key's count, so that it has time to be used before it is the best victim.
const FIRST_COUNT: u8 = 5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Access(pub(super) u32);

/// How a key has been used, as files and dumps tell it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    Unknown,
    /// In seconds.
    Idle(u64),
    Frequency(u8),
}

/// The present moment and the policy, in the form that updating an [`Access`] needs.
#[derive(Clone, Copy, Default)]
pub struct AccessClock {
    tick: u32,
    minute: u16,
    counts_uses: bool,
    pub ignores_uses: bool,
    evicts_by_age: bool,
    log_factor: u32,
    decay_minutes: u32,
}

impl Access {
    pub const BITS: u32 = 29;
}

impl AccessClock {
    pub fn new(now: Timestamp, settings: &Settings) -> Self {
        use EvictionPolicy::{AllKeysLfu, AllKeysLru, VolatileLfu, VolatileLru};
        Self {
            tick: (now.0 / TICK_MILLIS) as u32 & MASK,
            minute: (now.0 / 60_000) as u16,
            counts_uses: matches!(settings.maxmemory_policy, Some(AllKeysLfu | VolatileLfu)),
            ignores_uses: false,
            evicts_by_age: matches!(settings.maxmemory_policy, Some(AllKeysLru | VolatileLru)),
            log_factor: settings.lfu_log_factor,
            decay_minutes: settings.lfu_decay_time,
        }
    }

    pub fn counts_uses(&self) -> bool {
        self.counts_uses
    }

    #[inline]
    pub fn first_use(&self) -> Access {
        if self.counts_uses { self.counted(FIRST_COUNT) } else { Access(self.tick) }
    }

    #[inline]
    pub fn used(&self, access: Access) -> Access {
        if self.counts_uses | self.ignores_uses {
            self.count_use(access)
        } else {
            Access(self.tick)
        }
    }

    pub fn idle_millis(&self, access: Access) -> i64 {
        i64::from(self.tick.wrapping_sub(access.0) & MASK) * TICK_MILLIS
    }

    /// The tick of the last use, counted from the epoch.
    pub fn last_use(&self, access: Access, now: Timestamp) -> i64 {
        now.0 / TICK_MILLIS - self.idle_millis(access) / TICK_MILLIS
    }

    pub fn frequency(&self, access: Access) -> u8 {
        let idle_minutes = u32::from(self.minute.wrapping_sub((access.0 >> 8) as u16));
        let decay = idle_minutes.checked_div(self.decay_minutes).unwrap_or(0);
        (access.0 as u8).saturating_sub(decay.try_into().unwrap_or(u8::MAX))
    }

    /// As much as the policy has a use for.
    pub fn usage(&self, access: Access) -> Usage {
        match (self.counts_uses, self.evicts_by_age) {
            (true, _) => Usage::Frequency(self.frequency(access)),
            (_, true) => Usage::Idle(self.idle_millis(access) as u64 / 1000),
            _ => Usage::Unknown,
        }
    }

    pub fn access(&self, usage: Usage) -> Access {
        match (usage, self.counts_uses) {
            (Usage::Frequency(count), true) => self.counted(count),
            (Usage::Idle(seconds), false) => {
                let ticks = seconds.saturating_mul(1000).div_ceil(TICK_MILLIS as u64);
                // Any older, and it would soon wrap round to look new.
                Access(self.tick.wrapping_sub(ticks.min(u64::from(MASK / 2)) as u32) & MASK)
            }
            _ => self.first_use(),
        }
    }

    fn count_use(&self, access: Access) -> Access {
        if self.ignores_uses {
            return access;
        }
        let count = self.frequency(access);
        let odds = u64::from(count.saturating_sub(FIRST_COUNT)) * u64::from(self.log_factor);
        self.counted(count.saturating_add(u8::from(fastrand::u64(..=odds) == 0)))
    }

    fn counted(&self, count: u8) -> Access {
        Access(u32::from(self.minute) << 8 | u32::from(count))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn idle_time_counts_across_the_wrap() {
        let settings = Settings::default();
        let before = Timestamp(i64::from(MASK) * TICK_MILLIS);
        let access = AccessClock::new(before, &settings).first_use();
        let later = AccessClock::new(Timestamp(before.0 + 64_000), &settings);
        assert_eq!(later.idle_millis(access), 64_000);
    }

    #[test]
    fn a_count_grows_slowly_and_decays_by_the_minute() {
        fastrand::seed(1);
        let maxmemory_policy = Some(EvictionPolicy::AllKeysLfu);
        let settings = Settings { maxmemory_policy, ..Settings::default() };
        let clock = AccessClock::new(Timestamp(0), &settings);
        let access = (0..1000).fold(clock.first_use(), |access, _| clock.used(access));
        let count = clock.frequency(access);
        assert!((14..26).contains(&count), "{count}");
        assert_eq!(AccessClock::new(Timestamp(180_000), &settings).frequency(access), count - 3);
    }
}
