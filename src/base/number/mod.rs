//! Numbers to text and back, by Redis's rules.

mod double;
mod double_text;
mod integer;
mod literal;
mod long_double;

pub use double::{parse_f64, parse_f64_lenient};
pub use double_text::DoubleText;
pub use integer::{parse_i64, truncate};
pub use long_double::LongDouble;
