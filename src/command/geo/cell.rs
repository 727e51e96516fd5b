//! Geohashes: the cells of a grid over the map.
//!
//! At depth `d` the map has `2^d` columns and as many rows. A cell's hash interleaves the bits of
//! its column and its row, so the cells within a coarser one have consecutive hashes. A place's
//! score is the 52-bit hash of its cell at the greatest depth, which is some 60 cm wide.
//!
//! As in Redis, a point on the map's very east or north edge lies in a column or row one past the
//! last, and its score has more than 52 bits.

use std::ops::Range;

use super::point::{MAX_LATITUDE, MAX_LONGITUDE, Point};
use crate::value::sorted_set::{ScoreBound, ScoreRange};

pub const MAX_DEPTH: u32 = 26;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell {
    column: u32,
    row: u32,
    depth: u32,
}

impl Cell {
    pub fn containing(point: Point, depth: u32) -> Self {
        let column = index(point.longitude, MAX_LONGITUDE, depth);
        Self { column, row: index(point.latitude, MAX_LATITUDE, depth), depth }
    }

    /// Any score names some cell, as it does in Redis on x86-64.
    pub fn from_score(score: f64) -> Self {
        let hash = match score {
            ..0.0 => score as i64 as u64,
            _ if score < u64::MAX as f64 => score as u64,
            _ => 0,
        };
        Self { column: even_bits(hash >> 1), row: even_bits(hash), depth: MAX_DEPTH }
    }

    pub fn hash(self) -> u64 {
        spread(self.column) << 1 | spread(self.row)
    }

    /// The scores of the places within it.
    pub fn scores(self) -> ScoreRange {
        let score = |hash: u64| (hash << (2 * (MAX_DEPTH - self.depth))) as f64;
        let min = ScoreBound::Inclusive(score(self.hash()));
        ScoreRange { min, max: ScoreBound::Exclusive(score(self.hash() + 1)) }
    }

    pub fn longitudes(self) -> Range<f64> {
        degrees(self.column, MAX_LONGITUDE, self.depth)
    }

    pub fn latitudes(self) -> Range<f64> {
        degrees(self.row, MAX_LATITUDE, self.depth)
    }

    pub fn center(self) -> Point {
        let middle = |span: Range<f64>, max: f64| ((span.start + span.end) / 2.0).clamp(-max, max);
        Point {
            longitude: middle(self.longitudes(), MAX_LONGITUDE),
            latitude: middle(self.latitudes(), MAX_LATITUDE),
        }
    }

    /// The cell so many columns east and rows north. The grid wraps around both ways.
    pub fn moved(self, east: i32, north: i32) -> Self {
        let step = |index: u32, by| match by {
            0 => index,
            _ => index.wrapping_add_signed(by) % (1 << self.depth),
        };
        Self { column: step(self.column, east), row: step(self.row, north), ..self }
    }
}

/// The standard geohash, whose grid reaches the poles. A score has bits for only ten of its eleven
/// characters.
pub fn standard_text(point: Point) -> [u8; 11] {
    const ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
    let row = index(point.latitude, 90.0, MAX_DEPTH);
    let hash = Cell { row, ..Cell::containing(point, MAX_DEPTH) }.hash();
    let mut text = [b'0'; 11];
    for (place, character) in text[..10].iter_mut().enumerate() {
        *character = ALPHABET[(hash >> (47 - 5 * place)) as usize % 32];
    }
    text
}

/// Which of the `2^depth` parts of `-max..max` holds `degrees`.
fn index(degrees: f64, max: f64, depth: u32) -> u32 {
    ((degrees + max) / (2.0 * max) * f64::from(1 << depth)) as u32
}

fn degrees(index: u32, max: f64, depth: u32) -> Range<f64> {
    let edge = |index: u32| f64::from(index) / f64::from(1 << depth) * (2.0 * max) - max;
    edge(index)..edge(index.wrapping_add(1))
}

/// The `n`th has alternate runs of `2^n` ones and zeros.
const RUNS: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0f0f_0f0f_0f0f_0f0f,
    0x00ff_00ff_00ff_00ff,
    0x0000_ffff_0000_ffff,
    0x0000_0000_ffff_ffff,
];

/// Moves bit `n` to bit `2n`.
fn spread(bits: u32) -> u64 {
    (0..5).rev().fold(bits.into(), |bits: u64, round| (bits | bits << (1 << round)) & RUNS[round])
}

/// Moves bit `2n` to bit `n`.
fn even_bits(bits: u64) -> u32 {
    let squeeze = |bits: u64, round: usize| (bits | bits >> (1 << round)) & RUNS[round + 1];
    (0..5).fold(bits & RUNS[0], squeeze) as u32
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::base::seeded::cases(256))]

        #[test]
        fn a_score_keeps_its_point_to_within_half_a_meter(
            longitude in -MAX_LONGITUDE..=MAX_LONGITUDE,
            latitude in -MAX_LATITUDE..=MAX_LATITUDE,
        ) {
            let point = Point { longitude, latitude };
            let cell = Cell::containing(point, MAX_DEPTH);
            prop_assert_eq!(Cell::from_score(cell.hash() as f64), cell);
            prop_assert!(cell.center().meters_to(point) < 0.5);
        }

        #[test]
        fn any_score_is_a_point_on_the_map(score in prop::num::f64::ANY) {
            let center = Cell::from_score(score).center();
            prop_assert!(Point::new(center.longitude, center.latitude).is_some());
        }
    }
}
