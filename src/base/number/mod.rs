//! Numbers to text and back, by Redis's rules.

mod integer;

pub use integer::parse_i64;
