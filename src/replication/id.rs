//! The name of one history of the data.

use std::fmt;

pub const ID_BYTES: usize = 40;

/// Hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReplicationId([u8; ID_BYTES]);

impl ReplicationId {
    /// What INFO shows in place of an id that is not there.
    pub const NONE: Self = Self([b'0'; ID_BYTES]);

    pub fn random() -> Self {
        let mut bytes = [0; ID_BYTES];
        if getrandom::fill(&mut bytes).is_err() {
            fastrand::fill(&mut bytes);
        }
        Self(bytes.map(|byte| b"0123456789abcdef"[usize::from(byte % 16)]))
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        let digits: [u8; ID_BYTES] = text.try_into().ok()?;
        digits
            .iter()
            .all(u8::is_ascii_hexdigit)
            .then(|| Self(digits.map(|d| d.to_ascii_lowercase())))
    }
}

impl fmt::Display for ReplicationId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_ascii().fmt(formatter)
    }
}
