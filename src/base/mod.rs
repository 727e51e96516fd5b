//! Small facts that every layer shares.

pub mod glob;
pub mod memory;
pub mod number;
#[cfg(test)]
pub mod seeded;
