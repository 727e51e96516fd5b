//! What a core asks of the kernel for its sockets, and what it hears back.
//!
//! The event loop is compiled once for the ring and once for epoll, so neither pays for the other.

use std::io;
use std::os::fd::{OwnedFd, RawFd};
use std::time::Duration;

use bytes::BytesMut;

use crate::resp::Piece;

/// Accepts, receives and watches go on until they report [`Completion::Ended`]. Only the thread
/// that made a transport may use it.
pub trait Transport: Sized {
    fn new() -> io::Result<Self>;

    fn accept(&mut self, listener: RawFd);

    fn receive(&mut self, socket: RawFd);

    /// A receive that ends, as interrupted, with its first bytes. They go to `room` if there is one,
    /// which is empty and has capacity.
    fn receive_once(&mut self, socket: RawFd, room: Option<BytesMut>);

    /// Ends a wait whenever `event` is written to.
    fn watch(&mut self, event: RawFd);

    /// Sends from `offset` on; a socket has one send at a time.
    fn send(&mut self, socket: RawFd, bytes: Piece, offset: usize, manner: Sending);

    /// Makes the next wait end with the completion of the quiet sends so far.
    fn await_sends(&mut self);

    /// Hastens the end of a receive or a send, which is still reported.
    fn cancel(&mut self, operation: Operation, descriptor: RawFd);

    /// Submits, and collects what has completed, without waiting.
    fn poll(&mut self);

    /// Submits, and waits for news or for the timeout.
    fn wait(&mut self, timeout: Duration);

    /// Like `wait`, but sleeps on until `count` things have completed. It does nothing, and says so,
    /// if the kernel cannot.
    fn gather(&mut self, count: usize, timeout: Duration) -> bool;

    /// Reports every collected completion, with its descriptor. Says whether there was any.
    fn reap(&mut self, report: impl FnMut(RawFd, Completion)) -> bool;
}

#[derive(Clone, Copy)]
pub enum Operation {
    Accept,
    Receive,
    Send,
    Watch,
    /// Also anything else whose completion is not reported.
    Cancel,
}

pub enum Completion<'a> {
    Accepted(OwnedFd),
    Received(&'a [u8]),
    /// A receive's room, with any bytes that came. The receive's end is reported next.
    Filled(BytesMut),
    /// A lasting operation is over. For a receive, `Ok` is the end of the client's input.
    Ended(Operation, io::Result<()>),
    Sent(Piece, io::Result<usize>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sending {
    /// It is expected to find room in the socket, and its completion does not end the next wait.
    Quiet,
    /// It completes when the socket has taken any of the bytes.
    Stepwise,
    /// It need not complete until the socket has taken them all.
    Whole,
}
