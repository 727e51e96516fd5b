//! A password as it is kept: its SHA-256, which is also its form in rules and files.

use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PasswordHash([u8; 32]);

impl PasswordHash {
    pub fn of(password: &[u8]) -> Self {
        Self(Sha256::digest(password).into())
    }

    /// Reads 64 hexadecimal digits in lower case.
    pub fn parse(digits: &[u8]) -> Option<Self> {
        let value = |digit: u8| b"0123456789abcdef".iter().position(|&other| other == digit);
        let (pairs, []) = digits.as_chunks() else { return None };
        let bytes = pairs.iter().map(|&[high, low]| Some((value(high)? << 4 | value(low)?) as u8));
        bytes.collect::<Option<Vec<_>>>()?.try_into().ok().map(Self)
    }

    /// Takes the same time whichever of them it is, and wherever it differs from the others.
    pub fn is_among<'a>(&self, hashes: impl IntoIterator<Item = &'a Self>) -> bool {
        let compare = |found: Choice, other: &Self| found | self.0[..].ct_eq(&other.0[..]);
        hashes.into_iter().fold(Choice::from(0), compare).into()
    }

    pub fn digits(&self) -> String {
        to_hex(&self.0)
    }
}

pub fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
