//! Carries out a worker's actions on its sockets, and tells it what they did.
//!
//! A descriptor is closed only when the transport has nothing under way for it, so a completion is
//! never taken for a later connection's.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::os::fd::{FromRawFd, IntoRawFd, OwnedFd, RawFd};

use socket2::SockRef;

use super::acceptor::Acceptor;
use super::crowd::Crowd;
use super::transport::{Completion, Operation, Sending, Transport};
use crate::client::{Action, Worker};
use crate::resp::Piece;
use crate::server::outbound::is_passing;

/// A socket that is not backed up takes a send of this size at once.
const QUIET_SEND_BYTES: usize = 16 * 1024;
/// The kernel goes on with a send of this size by itself as room comes, which keeps the socket full.
const WHOLE_SEND_BYTES: Range<usize> = 512 * 1024..4 << 20;
/// After this many receives with no large argument, a socket has a lasting receive again.
const SINGLE_RECEIVES: u8 = 16;
/// Of the sockets that found no buffer, this many try again in a pass. More would only fail again.
const RETRIES_IN_A_PASS: usize = 192;

#[derive(Default)]
pub struct Sockets {
    by_descriptor: Vec<Option<Socket>>,
    /// What completions call for, to be asked of the transport once it has been reaped.
    follow_ups: Vec<FollowUp>,
    actions: Vec<Action>,
    /// Sockets whose next single receive waits for the worker to take in the last.
    due_singles: Vec<RawFd>,
    /// Sockets whose receive ended for want of a buffer, the earliest first.
    unbuffered: VecDeque<RawFd>,
    pub crowd: Crowd,
    pub acceptor: Acceptor,
}

struct Socket {
    descriptor: OwnedFd,
    is_wanted: bool,
    is_receiving: bool,
    /// While its client sends large arguments, each receive is asked for singly, so that it can go
    /// straight to the request's buffer.
    singles_left: u8,
    has_ended: bool,
    /// How much of the piece being sent has gone.
    sent: Option<usize>,
    /// Its last send was large or had to wait.
    may_be_full: bool,
    last_period: u32,
    is_closed: bool,
    /// Another core is to serve it.
    is_leaving: bool,
}

enum FollowUp {
    Receive(RawFd),
    Send(RawFd, Piece),
    Watch(RawFd),
}

impl Sockets {
    /// Says whether anything had completed.
    pub fn reap(&mut self, transport: &mut impl Transport, worker: &mut Worker) -> bool {
        let has_news = transport.reap(|descriptor, completion| match completion {
            Completion::Received(bytes) => {
                if let Some(Some(socket)) = self.by_descriptor.get_mut(descriptor as usize) {
                    self.crowd.note_input(&mut socket.last_period);
                }
                worker.receive(descriptor, bytes);
            }
            Completion::Filled(room) => worker.take_room(descriptor, room),
            Completion::Sent(bytes, result) => self.sent(descriptor, bytes, result, worker),
            Completion::Accepted(socket) => self.acceptor.accepted(descriptor, socket, worker),
            Completion::Ended(Operation::Receive, result) => {
                self.receive_ended(descriptor, result, worker)
            }
            Completion::Ended(Operation::Accept, result) => self.acceptor.ended(descriptor, result),
            Completion::Ended(..) => self.follow_ups.push(FollowUp::Watch(descriptor)),
        });
        for follow_up in std::mem::take(&mut self.follow_ups) {
            match follow_up {
                FollowUp::Receive(descriptor) => self.keep_receiving(descriptor, transport),
                FollowUp::Send(descriptor, bytes) => {
                    let offset = self.get(descriptor).and_then(|socket| socket.sent);
                    transport.send(descriptor, bytes, offset.unwrap_or(0), Sending::Stepwise);
                }
                FollowUp::Watch(descriptor) => transport.watch(descriptor),
            }
        }
        for _ in 0..RETRIES_IN_A_PASS {
            let Some(descriptor) = self.unbuffered.pop_front() else { break };
            self.keep_receiving(descriptor, transport);
        }
        has_news
    }

    /// Whether the next pass has something to do, even if nothing completes.
    pub fn has_work(&self) -> bool {
        !self.unbuffered.is_empty()
    }

    pub fn act(&mut self, transport: &mut impl Transport, worker: &mut Worker) {
        let mut actions = std::mem::take(&mut self.actions);
        worker.swap_actions(&mut actions);
        for action in actions.drain(..) {
            match action {
                Action::Open(descriptor) => self.open(descriptor, transport),
                Action::Send(descriptor, bytes) => {
                    let Some(socket) = self.get(descriptor) else { continue };
                    socket.sent = Some(0);
                    let is_large = bytes.len() > QUIET_SEND_BYTES;
                    let may_be_full = std::mem::replace(&mut socket.may_be_full, is_large);
                    // A client's progress through a send counts against `timeout`.
                    let is_whole =
                        WHOLE_SEND_BYTES.contains(&bytes.len()) && worker.settings().timeout == 0;
                    let manner = match is_large || may_be_full {
                        true if is_whole => Sending::Whole,
                        true => Sending::Stepwise,
                        false => Sending::Quiet,
                    };
                    transport.send(descriptor, bytes, 0, manner);
                }
                Action::SendLast(descriptor, bytes) => self.send_last(descriptor, &bytes),
                Action::AwaitSends => transport.await_sends(),
                Action::Listen(descriptor, is_wanted) => {
                    self.listen(descriptor, is_wanted, transport)
                }
                Action::ExpectLarge(descriptor) => self.expect_large(descriptor, transport),
                Action::Close(descriptor) => self.close(descriptor, transport),
                Action::Release(descriptor) => {
                    self.listen(descriptor, false, transport);
                    self.get(descriptor).into_iter().for_each(|socket| socket.is_leaving = true);
                    self.release_if_done(descriptor, worker);
                }
            }
        }
        self.actions = actions;
        while let Some(descriptor) = self.due_singles.pop() {
            self.receive_singly(descriptor, transport, worker);
        }
    }

    fn open(&mut self, descriptor: RawFd, transport: &mut impl Transport) {
        let index = descriptor as usize;
        if index >= self.by_descriptor.len() {
            self.by_descriptor.resize_with(index + 1, || None);
        }
        self.by_descriptor[index] = Some(Socket {
            // SAFETY: `welcome` gave the descriptor up, or another core did, and the
            // client's home opens it once.
            descriptor: unsafe { OwnedFd::from_raw_fd(descriptor) },
            is_wanted: true,
            is_receiving: false,
            singles_left: 0,
            has_ended: false,
            sent: None,
            may_be_full: false,
            last_period: 0,
            is_closed: false,
            is_leaving: false,
        });
        self.keep_receiving(descriptor, transport);
    }

    fn listen(&mut self, descriptor: RawFd, is_wanted: bool, transport: &mut impl Transport) {
        let Some(socket) = self.get(descriptor) else { return };
        socket.is_wanted = is_wanted;
        if !is_wanted && socket.is_receiving {
            transport.cancel(Operation::Receive, descriptor);
        }
        self.keep_receiving(descriptor, transport);
    }

    fn keep_receiving(&mut self, descriptor: RawFd, transport: &mut impl Transport) {
        let Some(socket) = self.lacking_receive(descriptor) else { return };
        if socket.singles_left > 0 {
            return self.due_singles.push(descriptor);
        }
        socket.is_receiving = true;
        transport.receive(descriptor);
    }

    #[cold]
    fn expect_large(&mut self, descriptor: RawFd, transport: &mut impl Transport) {
        let Some(socket) = self.get(descriptor) else { return };
        if std::mem::replace(&mut socket.singles_left, SINGLE_RECEIVES) == 0 && socket.is_receiving
        {
            transport.cancel(Operation::Receive, descriptor);
        }
    }

    #[cold]
    fn receive_singly(
        &mut self,
        descriptor: RawFd,
        transport: &mut impl Transport,
        worker: &mut Worker,
    ) {
        let Some(socket) = self.lacking_receive(descriptor) else { return };
        let room = worker.lend_room(descriptor);
        socket.singles_left =
            if room.is_some() { SINGLE_RECEIVES } else { socket.singles_left.saturating_sub(1) };
        socket.is_receiving = true;
        transport.receive_once(descriptor, room);
    }

    fn lacking_receive(&mut self, descriptor: RawFd) -> Option<&mut Socket> {
        let lacks = |socket: &&mut Socket| socket.is_wanted && !socket.is_receiving;
        self.get(descriptor).filter(lacks).filter(|socket| !socket.has_ended)
    }

    fn send_last(&mut self, descriptor: RawFd, bytes: &[u8]) {
        if let Some(socket) = self.get(descriptor).filter(|socket| socket.sent.is_none()) {
            let flags = libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL;
            _ = SockRef::from(&socket.descriptor).send_with_flags(bytes, flags);
        }
    }

    fn close(&mut self, descriptor: RawFd, transport: &mut impl Transport) {
        self.listen(descriptor, false, transport);
        let Some(socket) = self.get(descriptor) else { return };
        socket.is_closed = true;
        if socket.sent.is_some() {
            transport.cancel(Operation::Send, descriptor);
        }
        self.drop_if_done(descriptor);
    }

    fn receive_ended(&mut self, descriptor: RawFd, result: io::Result<()>, worker: &mut Worker) {
        let Some(socket) = self.get(descriptor) else { return };
        socket.is_receiving = false;
        let is_pause =
            |error: &io::Error| is_passing(error) || error.raw_os_error() == Some(libc::ECANCELED);
        if result.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::ENOBUFS)) {
            self.unbuffered.push_back(descriptor);
        } else if result.as_ref().is_err_and(is_pause) {
            self.follow_ups.push(FollowUp::Receive(descriptor));
        } else {
            socket.has_ended = true;
            worker.end_input(descriptor);
        }
        self.release_if_done(descriptor, worker);
        self.drop_if_done(descriptor);
    }

    fn sent(
        &mut self,
        descriptor: RawFd,
        bytes: Piece,
        result: io::Result<usize>,
        worker: &mut Worker,
    ) {
        let Some(socket) = self.get(descriptor) else { return };
        let sent = match (socket.sent.take(), result) {
            (Some(before), Ok(len)) => Some(before + len),
            (before, Err(error)) if is_passing(&error) => before,
            _ => None,
        };
        if socket.is_closed {
            self.drop_if_done(descriptor);
        } else if sent.is_some_and(|sent| sent < bytes.len()) {
            (socket.sent, socket.may_be_full) = (sent, true);
            self.follow_ups.push(FollowUp::Send(descriptor, bytes));
            worker.note_progress(descriptor);
        } else {
            worker.sent(descriptor, bytes.len(), sent.is_none());
        }
    }

    fn release_if_done(&mut self, descriptor: RawFd, worker: &mut Worker) {
        let is_done = |socket: &mut Socket| socket.is_leaving && !socket.is_receiving;
        if let Some(socket) = self.by_descriptor[descriptor as usize].take_if(is_done) {
            worker.released(socket.descriptor.into_raw_fd());
        }
    }

    fn drop_if_done(&mut self, descriptor: RawFd) {
        let is_done =
            |socket: &mut Socket| socket.is_closed && !socket.is_receiving && socket.sent.is_none();
        self.by_descriptor[descriptor as usize].take_if(is_done);
    }

    #[inline]
    fn get(&mut self, descriptor: RawFd) -> Option<&mut Socket> {
        self.by_descriptor.get_mut(descriptor as usize)?.as_mut()
    }
}

pub fn has_hung_up(descriptor: RawFd) -> bool {
    let mut question = libc::pollfd { fd: descriptor, events: libc::POLLRDHUP, revents: 0 };
    // SAFETY: the pointer is to one valid `pollfd`, and the call does not wait.
    unsafe { libc::poll(&raw mut question, 1, 0) > 0 }
}
