//! The HyperLogLog commands.

pub mod counting;
pub mod debug;

use super::Error;
use crate::value::hyperloglog::Fault;

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::new(match fault {
            Fault::Foreign => "WRONGTYPE Key is not a valid HyperLogLog string value.",
            Fault::Damaged => "INVALIDOBJ Corrupted HLL object detected",
        })
    }
}
