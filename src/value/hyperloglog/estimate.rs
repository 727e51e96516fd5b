//! From the registers to a count, by Otmar Ertl's improved raw estimator.
//!
//! It is the harmonic mean of classic HyperLogLog with two series in place of the terms for empty
//! and for saturated registers, which removes the bias at both ends without tables or thresholds.
//! The standard error is 1.04 over the root of the number of registers. The order of the
//! floating-point operations matters: it makes the result round as Redis's does.

use std::f64::consts::LOG2_E;

use super::element::MAX_RANK;
use super::{REGISTERS, dense};
use crate::base::number::truncate;

/// How many registers hold each value.
pub struct Histogram([usize; dense::MAX_VALUE as usize + 1]);

impl Histogram {
    #[inline]
    pub fn add(&mut self, value: u8, registers: usize) {
        self.0[usize::from(value)] += registers;
    }

    /// Only forged registers give a count beyond 63 bits. As in Redis, it comes out as `i64::MIN`.
    pub fn estimate(&self) -> i64 {
        let all = REGISTERS as f64;
        let saturated = all * tau((all - self.0[MAX_RANK] as f64) / all);
        let ranked = self.0[1..MAX_RANK].iter().rev();
        let sum = ranked.fold(saturated, |sum, &registers| (sum + registers as f64) * 0.5);
        let sum = sum + all * sigma(self.0[0] as f64 / all);
        truncate((LOG2_E / 2.0 * all * all / sum).round())
    }
}

impl Default for Histogram {
    fn default() -> Self {
        Self([0; _])
    }
}

/// x + Σ x^(2^k) · 2^(k−1), for the share x of the registers that are empty.
fn sigma(share: f64) -> f64 {
    if share == 1.0 {
        return f64::INFINITY;
    }
    let (mut power, mut weight) = (share, 0.5);
    sum_series(share, || {
        (power, weight) = (power * power, weight * 2.0);
        power * weight
    })
}

/// (1 − x − Σ (1 − x^(2^−k))² · 2^−k) / 3, for the share x of the registers that are not saturated.
fn tau(share: f64) -> f64 {
    if share == 0.0 {
        return 0.0;
    }
    let (mut root, mut weight) = (share, 1.0);
    let sum = sum_series(1.0 - share, || {
        (root, weight) = (root.sqrt(), weight * 0.5);
        -((1.0 - root) * (1.0 - root) * weight)
    });
    sum / 3.0
}

/// Adds terms to `sum` until one makes no difference.
fn sum_series(mut sum: f64, mut next_term: impl FnMut() -> f64) -> f64 {
    loop {
        let next = sum + next_term();
        if next == sum {
            return sum;
        }
        sum = next;
    }
}
