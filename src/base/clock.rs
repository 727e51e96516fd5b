//! Wall-clock time, which deadlines use because they outlive the process.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use super::limits::BACKGROUND_SLICE;

/// Milliseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(pub i64);

impl Timestamp {
    #[inline]
    pub fn now() -> Self {
        Self(since_epoch().as_millis() as i64)
    }

    /// As Redis shows the time of a key's use: in seconds, cut to 24 bits.
    pub fn lru_clock(self) -> i64 {
        (self.0 / 1000) & 0xff_ffff
    }

    pub fn after(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)))
    }
}

#[inline]
pub fn since_epoch() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

/// The time that one slice of background work may take.
pub struct Budget {
    end: Instant,
}

impl Budget {
    pub fn slice() -> Self {
        Self { end: Instant::now() + BACKGROUND_SLICE }
    }

    pub fn is_spent(&self) -> bool {
        Instant::now() >= self.end
    }
}
