//! A connection's replies on their way to its socket.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::resp::{Piece, Reply};

/// A backlog is kept in pieces of about this size, so that it is never copied as it grows.
const PIECE_BYTES: usize = 256 * 1024;

#[derive(Default)]
pub struct Output {
    /// The newest piece, which replies are added to.
    tail: Reply,
    pieces: VecDeque<Piece>,
    /// In `pieces` and in the piece that the socket has.
    earlier_bytes: usize,
    is_sending: bool,
    /// The system had no memory for some replies, so no more may be sent.
    pub has_gap: bool,
}

impl Output {
    #[inline]
    pub fn unsent_bytes(&self) -> usize {
        self.earlier_bytes + self.tail.len()
    }

    /// Whether there is more than what the socket has.
    #[inline]
    pub fn has_backlog(&self) -> bool {
        self.tail.len() > 0 || !self.pieces.is_empty()
    }

    #[inline]
    pub fn tail(&mut self) -> &mut Reply {
        if self.tail.len() >= PIECE_BYTES {
            self.close_tail();
        }
        &mut self.tail
    }

    /// Adds a copy of replies that may be large.
    #[inline]
    pub fn add(&mut self, replies: &[u8]) {
        let tail = self.tail();
        if replies.len() < PIECE_BYTES || tail.bytes_mut().try_reserve(replies.len()).is_ok() {
            tail.raw(replies);
        } else {
            self.has_gap = true;
        }
    }

    /// Adds replies without copying them.
    pub fn push(&mut self, replies: Vec<u8>) {
        self.close_tail();
        *self.tail.bytes_mut() = replies;
    }

    pub fn attach(&mut self, bytes: Bytes) {
        self.close_tail();
        self.earlier_bytes += bytes.len();
        self.pieces.push_back(Piece::Attached(bytes));
    }

    /// The next piece to send, unless the socket has one.
    pub fn take(&mut self) -> Option<Piece> {
        if self.is_sending {
            return None;
        }
        let piece = self.pieces.pop_front().or_else(|| self.take_tail())?;
        self.is_sending = true;
        Some(piece)
    }

    pub fn is_sending(&self) -> bool {
        self.is_sending
    }

    /// Shows `read` the oldest bytes, `most` at most, and removes and counts them.
    pub fn drain(&mut self, most: usize, mut read: impl FnMut(&[u8])) -> usize {
        let mut total = 0;
        while total < most
            && let Some(piece) = self.pieces.pop_front().or_else(|| self.take_tail())
        {
            let len = piece.len().min(most - total);
            read(&piece[..len]);
            total += len;
            if len < piece.len() {
                let bytes = match piece {
                    Piece::Written(bytes) => bytes.into(),
                    Piece::Attached(bytes) => bytes,
                };
                self.pieces.push_front(Piece::Attached(bytes.slice(len..)));
            }
        }
        self.earlier_bytes -= total;
        total
    }

    /// The socket is given a piece of `len` bytes that `take` did not give out.
    pub fn begin_send(&mut self, len: usize) {
        self.is_sending = true;
        self.earlier_bytes += len;
    }

    /// The socket has finished with its piece, of `len` bytes.
    pub fn sent(&mut self, len: usize) {
        self.is_sending = false;
        self.earlier_bytes = self.earlier_bytes.saturating_sub(len);
        if self.pieces.is_empty() {
            self.pieces = VecDeque::new();
        }
    }

    fn close_tail(&mut self) {
        if let Some(piece) = self.take_tail() {
            self.pieces.push_back(piece);
        }
    }

    fn take_tail(&mut self) -> Option<Piece> {
        self.earlier_bytes += self.tail.len();
        Some(Piece::Written(std::mem::take(self.tail.bytes_mut())))
            .filter(|piece| !piece.is_empty())
    }
}
