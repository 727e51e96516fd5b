//! The transport for kernels that lack part of what the ring needs: epoll, and calls that never wait.
//!
//! Sockets are level-triggered, so readiness that a pass leaves unused is reported again. A socket
//! is in the set only while something is wanted of it, so one that has hung up cannot spin the core.

use std::io::{self, ErrorKind};
use std::mem::MaybeUninit;
use std::os::fd::{BorrowedFd, OwnedFd, RawFd};
use std::time::Duration;

use bytes::BytesMut;
use rustix::buffer::spare_capacity;
use rustix::event::Timespec;
use rustix::event::epoll::{self, CreateFlags, Event, EventData, EventFlags};
use rustix::io::Errno;
use socket2::SockRef;

use super::transport::{Completion, Operation, Sending, Transport};
use crate::resp::Piece;
use crate::server::outbound::is_passing;

const EVENTS: usize = 256;
/// The most that one socket delivers in a pass.
const RECEIVE_BYTES: usize = 64 * 1024;
const ACCEPTS_IN_A_PASS: usize = 64;

pub struct Epoll {
    set: OwnedFd,
    events: Vec<Event>,
    /// Shared by all connections, so an idle one costs no buffer.
    buffer: Box<[MaybeUninit<u8>]>,
    by_descriptor: Vec<Interest>,
    /// At most a send, and a receive with its room, for each descriptor.
    finished: Vec<(RawFd, Completion<'static>)>,
    /// Something in `finished` is a reason not to wait.
    is_urgent: bool,
}

#[derive(Default)]
struct Interest {
    is_accepting: bool,
    is_receiving: bool,
    /// The receive ends with its first bytes, which go to `room` if there is one.
    is_single: bool,
    room: Option<BytesMut>,
    /// Bytes that wait for room in the socket, and the offset to send from.
    unsent: Option<(Piece, usize)>,
    registered: Option<EventFlags>,
}

impl Transport for Epoll {
    fn new() -> io::Result<Self> {
        Ok(Self {
            set: epoll::create(CreateFlags::CLOEXEC)?,
            events: Vec::with_capacity(EVENTS),
            buffer: Box::new_uninit_slice(RECEIVE_BYTES),
            by_descriptor: Vec::new(),
            finished: Vec::new(),
            is_urgent: false,
        })
    }

    fn accept(&mut self, listener: RawFd) {
        // Another core may take the connection that woke this one.
        if let Err(error) = rustix::io::ioctl_fionbio(borrow(listener), true) {
            return self.finish(listener, Completion::Ended(Operation::Accept, Err(error.into())));
        }
        self.interest(listener).is_accepting = true;
        self.register(listener);
    }

    fn receive(&mut self, socket: RawFd) {
        let interest = self.interest(socket);
        (interest.is_receiving, interest.is_single) = (true, false);
        self.register(socket);
    }

    fn receive_once(&mut self, socket: RawFd, room: Option<BytesMut>) {
        let interest = self.interest(socket);
        (interest.is_receiving, interest.is_single, interest.room) = (true, true, room);
        self.register(socket);
    }

    fn watch(&mut self, event: RawFd) {
        let flags = EventFlags::IN | EventFlags::ET;
        if let Err(error) = epoll::add(&self.set, borrow(event), label(event), flags) {
            self.finish(event, Completion::Ended(Operation::Watch, Err(error.into())));
        }
    }

    fn send(&mut self, socket: RawFd, bytes: Piece, offset: usize, manner: Sending) {
        let (rest, flags) = (&bytes[offset..], libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL);
        match SockRef::from(&borrow(socket)).send_with_flags(rest, flags) {
            Err(error) if is_passing(&error) => {
                self.interest(socket).unsent = Some((bytes, offset));
                self.register(socket);
            }
            Ok(len) if manner == Sending::Quiet && len == rest.len() => {
                self.finished.push((socket, Completion::Sent(bytes, Ok(len))));
            }
            result => self.finish(socket, Completion::Sent(bytes, result)),
        }
    }

    fn await_sends(&mut self) {
        self.is_urgent |= !self.finished.is_empty();
    }

    fn cancel(&mut self, operation: Operation, descriptor: RawFd) {
        self.end(operation, descriptor, Errno::CANCELED);
        self.register(descriptor);
        self.await_sends();
    }

    fn poll(&mut self) {
        self.wait(Duration::ZERO);
    }

    fn wait(&mut self, timeout: Duration) {
        let timeout = if self.is_urgent { Duration::ZERO } else { timeout };
        let timeout = Timespec::try_from(timeout).unwrap_or_default();
        self.events.clear();
        if let Err(error) = epoll::wait(&self.set, spare_capacity(&mut self.events), Some(&timeout))
        {
            assert_eq!(error, Errno::INTR, "epoll_wait failed");
        }
    }

    fn gather(&mut self, _: usize, _: Duration) -> bool {
        false
    }

    /// Finished sends come first, so that a client's next request finds its socket free.
    fn reap(&mut self, mut report: impl FnMut(RawFd, Completion)) -> bool {
        let has_any = !self.events.is_empty() || !self.finished.is_empty();
        self.finished.drain(..).for_each(|(descriptor, finished)| report(descriptor, finished));
        self.is_urgent = false;
        let mut events = std::mem::take(&mut self.events);
        for Event { flags, data, .. } in events.drain(..) {
            let descriptor = data.u64() as RawFd;
            if flags != EventFlags::IN {
                self.resume_send(descriptor);
            }
            let interest = self.interest(descriptor);
            if interest.is_accepting {
                self.accept_some(descriptor, &mut report);
            } else if interest.is_receiving && flags != EventFlags::OUT {
                self.receive_some(descriptor, &mut report);
            }
        }
        self.events = events;
        has_any
    }
}

impl Epoll {
    fn accept_some(&mut self, listener: RawFd, report: &mut impl FnMut(RawFd, Completion)) {
        for _ in 0..ACCEPTS_IN_A_PASS {
            match SockRef::from(&borrow(listener)).accept() {
                Ok((socket, _)) => report(listener, Completion::Accepted(socket.into())),
                Err(error) if is_passing(&error) => return,
                Err(error) => {
                    self.interest(listener).is_accepting = false;
                    self.register(listener);
                    return report(listener, Completion::Ended(Operation::Accept, Err(error)));
                }
            }
        }
    }

    fn receive_some(&mut self, socket: RawFd, report: &mut impl FnMut(RawFd, Completion)) {
        let interest = &mut self.by_descriptor[socket as usize];
        let space = interest.room.as_mut().map_or(&mut *self.buffer, BytesMut::spare_capacity_mut);
        let end = match SockRef::from(&borrow(socket)).recv_with_flags(space, libc::MSG_DONTWAIT) {
            Ok(len @ 1..) => {
                // SAFETY: the kernel has just written that many bytes of `space`.
                match &mut interest.room {
                    Some(room) => unsafe { room.set_len(room.len() + len) },
                    None => {
                        let start = self.buffer.as_ptr().cast();
                        let bytes = unsafe { std::slice::from_raw_parts(start, len) };
                        report(socket, Completion::Received(bytes));
                    }
                }
                if !interest.is_single {
                    return;
                }
                Err(ErrorKind::Interrupted.into())
            }
            Err(error) if is_passing(&error) => return,
            result => result.map(drop),
        };
        interest.is_receiving = false;
        interest.room.take().into_iter().for_each(|room| report(socket, Completion::Filled(room)));
        self.register(socket);
        report(socket, Completion::Ended(Operation::Receive, end));
    }

    fn resume_send(&mut self, socket: RawFd) {
        if let Some((bytes, offset)) = self.interest(socket).unsent.take() {
            self.send(socket, bytes, offset, Sending::Stepwise);
            self.register(socket);
        }
    }

    /// Makes the set agree with what is wanted. If the kernel refuses, all that was wanted fails.
    fn register(&mut self, descriptor: RawFd) {
        let interest = self.interest(descriptor);
        let mut flags = EventFlags::empty();
        flags.set(EventFlags::IN, interest.is_accepting || interest.is_receiving);
        flags.set(EventFlags::EXCLUSIVE, interest.is_accepting);
        flags.set(EventFlags::OUT, interest.unsent.is_some());
        let (wanted, source) = ((!flags.is_empty()).then_some(flags), borrow(descriptor));
        let result = match std::mem::replace(&mut interest.registered, wanted) {
            before if before == wanted => return,
            None => epoll::add(&self.set, source, label(descriptor), flags),
            Some(_) if wanted.is_some() => {
                epoll::modify(&self.set, source, label(descriptor), flags)
            }
            Some(_) => epoll::delete(&self.set, source),
        };
        if let Err(error) = result {
            _ = epoll::delete(&self.set, source);
            self.interest(descriptor).registered = None;
            for operation in [Operation::Accept, Operation::Receive, Operation::Send] {
                self.end(operation, descriptor, error);
            }
        }
    }

    /// Does nothing unless the operation is under way.
    fn end(&mut self, operation: Operation, descriptor: RawFd, error: Errno) {
        let is_receive = matches!(operation, Operation::Receive);
        if let Some(room) = self.interest(descriptor).room.take_if(|_| is_receive) {
            self.finish(descriptor, Completion::Filled(room));
        }
        let interest = self.interest(descriptor);
        let ended = |is_on: &mut bool| {
            std::mem::take(is_on).then(|| Completion::Ended(operation, Err(error.into())))
        };
        let completion = match operation {
            Operation::Accept => ended(&mut interest.is_accepting),
            Operation::Receive => ended(&mut interest.is_receiving),
            Operation::Send => {
                interest.unsent.take().map(|(bytes, _)| Completion::Sent(bytes, Err(error.into())))
            }
            Operation::Watch | Operation::Cancel => None,
        };
        if let Some(completion) = completion {
            self.finish(descriptor, completion);
        }
    }

    fn finish(&mut self, descriptor: RawFd, completion: Completion<'static>) {
        self.finished.push((descriptor, completion));
        self.is_urgent = true;
    }

    fn interest(&mut self, descriptor: RawFd) -> &mut Interest {
        let index = descriptor as usize;
        if index >= self.by_descriptor.len() {
            self.by_descriptor.resize_with(index + 1, Interest::default);
        }
        &mut self.by_descriptor[index]
    }
}

fn borrow<'a>(descriptor: RawFd) -> BorrowedFd<'a> {
    // SAFETY: a descriptor stays open until the end of its last operation has been reported.
    unsafe { BorrowedFd::borrow_raw(descriptor) }
}

fn label(descriptor: RawFd) -> EventData {
    EventData::new_u64(descriptor as u64)
}
