//! Small facts that every layer shares.

pub mod memory;
pub mod number;
#[cfg(test)]
pub mod seeded;
