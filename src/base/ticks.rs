//! A monotonic clock that is cheap enough to time commands with.
//!
//! It is the processor's time-stamp counter where the kernel keeps time by that, since the kernel
//! has then checked that it runs evenly and alike on all CPUs. Elsewhere it is the system's clock.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

const CALIBRATION: Duration = Duration::from_millis(1);
const CLOCK_SOURCE: &str = "/sys/devices/system/clocksource/clocksource0/current_clocksource";
/// The bits after the point in a tick's length.
const FRACTION_BITS: u32 = 32;

static CLOCK: LazyLock<Clock> = LazyLock::new(Clock::new);

#[derive(Clone, Copy)]
pub struct Ticks(u64);

struct Clock {
    origin: Instant,
    has_counter: bool,
    tick_nanos: u64,
}

impl Ticks {
    /// The process's first reading takes a millisecond.
    #[inline]
    pub fn now() -> Self {
        Self(if CLOCK.has_counter { read_counter() } else { CLOCK.read_system() })
    }

    #[inline]
    pub fn nanos_since(self, earlier: Self) -> u64 {
        let ticks = self.0.saturating_sub(earlier.0);
        ((u128::from(ticks) * u128::from(CLOCK.tick_nanos)) >> FRACTION_BITS) as u64
    }
}

impl Clock {
    fn new() -> Self {
        let has_counter = cfg!(target_arch = "x86_64")
            && std::fs::read_to_string(CLOCK_SOURCE).is_ok_and(|name| name.trim_end() == "tsc");
        let tick_nanos = if has_counter { measure_tick() } else { 1 << FRACTION_BITS };
        Self { origin: Instant::now(), has_counter, tick_nanos }
    }

    #[inline(never)]
    fn read_system(&self) -> u64 {
        self.origin.elapsed().as_nanos() as u64
    }
}

fn measure_tick() -> u64 {
    let (first_ticks, first_time) = read_both();
    std::thread::sleep(CALIBRATION);
    let (ticks, time) = read_both();
    let ticks = ticks.saturating_sub(first_ticks).max(1);
    (((time - first_time).as_nanos() << FRACTION_BITS) / u128::from(ticks)) as u64
}

/// Both clocks at one moment: of several tries, the one that was least interrupted.
fn read_both() -> (u64, Instant) {
    let attempt = || {
        let (before, time, after) = (read_counter(), Instant::now(), read_counter());
        (after.abs_diff(before), before.midpoint(after), time)
    };
    let (_, ticks, time) = (0..8).fold(attempt(), |best, _| best.min(attempt()));
    (ticks, time)
}

#[inline]
fn read_counter() -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it touches no memory.
    return unsafe { std::arch::x86_64::_rdtsc() };
    #[cfg(not(target_arch = "x86_64"))]
    unreachable!("only x86-64 has the counter")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_system_clock() {
        let (outer, start, inner) = (Instant::now(), Ticks::now(), Instant::now());
        std::thread::sleep(Duration::from_millis(5));
        let (least, end, most) = (inner.elapsed(), Ticks::now(), outer.elapsed());
        let measured = Duration::from_nanos(end.nanos_since(start));
        assert!((least.mul_f64(0.98)..most.mul_f64(1.02)).contains(&measured), "{measured:?}");
        assert_eq!(start.nanos_since(end), 0);
    }
}
