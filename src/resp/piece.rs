//! Bytes on their way to a socket.

use std::ops::Deref;

use bytes::Bytes;

pub enum Piece {
    Written(Vec<u8>),
    /// A stored string, which is sent from where it lies.
    Attached(Bytes),
}

impl Default for Piece {
    fn default() -> Self {
        Self::Written(Vec::new())
    }
}

impl Deref for Piece {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Written(bytes) => bytes,
            Self::Attached(bytes) => bytes,
        }
    }
}
