//! The configuration that makes every property test repeatable and quick.

use proptest::test_runner::{Config, RngSeed};

pub fn cases(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7379), failure_persistence: None, ..Config::default() }
}
