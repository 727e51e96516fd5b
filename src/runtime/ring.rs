//! A core's own io_uring for sockets: what it can be asked, and what it reports.
//!
//! Receives and accepts are multishot, so a busy connection costs one submission a reply. The
//! kernel's completion work is deferred until the core asks, so it never interrupts a batch.

use std::io;
use std::os::fd::{FromRawFd, OwnedFd, RawFd};
use std::time::{Duration, Instant};

use bytes::BytesMut;
use io_uring::types::{Fd, SubmitArgs, Timespec};
use io_uring::{EnterFlags, IoUring, cqueue, opcode, squeue};

use super::buffers::{self, Buffers};
use super::transport::{Completion, Operation, Sending, Transport};
use crate::resp::Piece;

const SUBMISSIONS: u32 = 256;
const COMPLETIONS: u32 = 2048;
/// How late a wait may end. Timeouts come from a clock of whole milliseconds.
const ALARM_SLACK: Duration = Duration::from_millis(1);

pub struct Ring {
    ring: IoUring,
    buffers: Buffers,
    /// The bytes that the kernel is sending, by descriptor.
    sends: Vec<Option<Piece>>,
    /// The buffers that it is receiving into, other than the shared ones, by descriptor.
    rooms: Vec<Option<BytesMut>>,
    /// Submitted sends that will complete at once, and that are no reason to stop waiting.
    quiet_sends: usize,
    /// When the earliest timer fires, and the place that the kernel reads a new one's time from.
    alarm: Option<Instant>,
    alarm_time: Box<Timespec>,
}

impl Transport for Ring {
    fn new() -> io::Result<Self> {
        let mut builder = IoUring::builder();
        builder
            .setup_single_issuer()
            .setup_defer_taskrun()
            .setup_submit_all()
            .setup_cqsize(COMPLETIONS);
        let ring = builder.build(SUBMISSIONS)?;
        Ok(Self {
            buffers: Buffers::register(&ring)?,
            ring,
            sends: Vec::new(),
            rooms: Vec::new(),
            quiet_sends: 0,
            alarm: None,
            alarm_time: Box::default(),
        })
    }

    fn accept(&mut self, listener: RawFd) {
        let entry = opcode::AcceptMulti::new(Fd(listener)).flags(libc::SOCK_CLOEXEC).build();
        self.push(entry, Operation::Accept, listener);
    }

    fn receive(&mut self, socket: RawFd) {
        self.push(
            opcode::RecvMulti::new(Fd(socket), buffers::GROUP).build(),
            Operation::Receive,
            socket,
        );
    }

    fn receive_once(&mut self, socket: RawFd, room: Option<BytesMut>) {
        let Some(mut room) = room else {
            let entry = opcode::Recv::new(Fd(socket), std::ptr::null_mut(), buffers::BYTES as u32);
            let entry = entry.buf_group(buffers::GROUP).build().flags(squeue::Flags::BUFFER_SELECT);
            return self.push(entry, Operation::Receive, socket);
        };
        let spare = room.spare_capacity_mut();
        let len = spare.len().min(i32::MAX as usize) as u32;
        let entry = opcode::Recv::new(Fd(socket), spare.as_mut_ptr().cast(), len).build();
        keep(&mut self.rooms, socket, room);
        self.push(entry, Operation::Receive, socket);
    }

    fn watch(&mut self, event: RawFd) {
        let entry = opcode::PollAdd::new(Fd(event), libc::POLLIN as u32).multi(true).build();
        self.push(entry, Operation::Watch, event);
    }

    fn send(&mut self, socket: RawFd, bytes: Piece, offset: usize, manner: Sending) {
        let rest = &bytes[offset..];
        let flags = libc::MSG_NOSIGNAL
            | match manner {
                Sending::Quiet => libc::MSG_DONTWAIT,
                Sending::Stepwise => 0,
                Sending::Whole => libc::MSG_WAITALL,
            };
        let len = rest.len().min(i32::MAX as usize) as u32;
        let entry = opcode::Send::new(Fd(socket), rest.as_ptr(), len).flags(flags).build();
        keep(&mut self.sends, socket, bytes);
        self.push(entry, Operation::Send, socket);
        self.quiet_sends += usize::from(manner == Sending::Quiet);
    }

    fn await_sends(&mut self) {
        self.quiet_sends = 0;
    }

    fn cancel(&mut self, operation: Operation, descriptor: RawFd) {
        let entry = opcode::AsyncCancel::new(label(operation, descriptor)).build();
        self.push(entry, Operation::Cancel, descriptor);
    }

    fn poll(&mut self) {
        let (pending, flags) = (self.ring.submission().len() as u32, EnterFlags::GETEVENTS.bits());
        // SAFETY: there is no argument, and every queued entry is valid (see `push`).
        check(unsafe { self.ring.submitter().enter::<libc::sigset_t>(pending, 0, flags, None) });
    }

    /// One timer serves many waits, since starting and cancelling one for each is dear.
    fn wait(&mut self, timeout: Duration) {
        if timeout.is_zero() {
            return self.poll();
        }
        let now = Instant::now();
        if self.alarm.is_none_or(|alarm| alarm <= now || alarm > now + timeout + ALARM_SLACK) {
            (self.alarm, *self.alarm_time) = (Some(now + timeout), timeout.into());
            self.push(opcode::Timeout::new(&*self.alarm_time).build(), Operation::Cancel, 0);
        }
        check(self.ring.submit_and_wait((self.quiet_sends + 1).min(COMPLETIONS as usize / 2)));
    }

    fn gather(&mut self, count: usize, timeout: Duration) -> bool {
        let wanted = (self.quiet_sends + count).min(COMPLETIONS as usize / 2);
        let timeout = timeout.into();
        let arguments = SubmitArgs::new().timespec(&timeout);
        check(self.ring.submitter().submit_with_args(wanted, &arguments));
        true
    }

    fn reap(&mut self, mut report: impl FnMut(RawFd, Completion)) -> bool {
        self.quiet_sends = 0;
        let (mut has_any, mut has_run_out) = (false, false);
        for entry in self.ring.completion() {
            let (descriptor, flags) = ((entry.user_data() >> 8) as RawFd, entry.flags());
            let result = usize::try_from(entry.result());
            let mut result = result.map_err(|_| io::Error::from_raw_os_error(-entry.result()));
            let operation = OPERATIONS[usize::from(entry.user_data() as u8)];
            has_any |= !matches!(operation, Operation::Cancel);
            has_run_out |= entry.result() == -libc::ENOBUFS;
            match (operation, cqueue::buffer_select(flags), &result) {
                (Operation::Cancel, ..) => continue,
                (Operation::Send, ..) => {
                    let bytes = self.sends[descriptor as usize].take().unwrap_or_default();
                    report(descriptor, Completion::Sent(bytes, result));
                    continue;
                }
                (Operation::Accept, _, &Ok(socket)) => {
                    // SAFETY: the kernel has just made this descriptor, and nothing else owns it.
                    report(
                        descriptor,
                        Completion::Accepted(unsafe { OwnedFd::from_raw_fd(socket as RawFd) }),
                    );
                }
                (Operation::Receive, Some(id), &Ok(len)) => {
                    let read = |bytes: &[u8]| report(descriptor, Completion::Received(bytes));
                    // SAFETY: this completion hands that buffer over.
                    unsafe { self.buffers.consume(id, len, read) };
                    if len > 0 {
                        result = Err(io::ErrorKind::Interrupted.into());
                    }
                }
                (Operation::Receive, None, _) => {
                    let len = *result.as_ref().unwrap_or(&0);
                    let room = self.rooms.get_mut(descriptor as usize).and_then(Option::take);
                    if let Some(mut room) = room {
                        // SAFETY: the kernel wrote that many bytes of the room's spare capacity.
                        unsafe { room.set_len(room.len() + len) };
                        report(descriptor, Completion::Filled(room));
                    }
                    if len > 0 {
                        result = Err(io::ErrorKind::Interrupted.into());
                    }
                }
                _ => {}
            }
            if !cqueue::more(flags) {
                report(descriptor, Completion::Ended(operation, result.map(drop)));
            }
        }
        if has_run_out {
            self.buffers.grow();
        }
        has_any
    }
}

impl Ring {
    fn push(&mut self, entry: squeue::Entry, operation: Operation, descriptor: RawFd) {
        let entry = entry.user_data(label(operation, descriptor));
        // SAFETY: `sends` and `rooms` keep their buffers until the completion, and a timer's time is
        // read at once.
        while unsafe { self.ring.submission().push(&entry) }.is_err() {
            check(self.ring.submit());
        }
    }
}

impl Drop for Ring {
    /// The kernel may still use the buffers that it was given.
    fn drop(&mut self) {
        self.sends.drain(..).for_each(std::mem::forget);
        self.rooms.drain(..).for_each(std::mem::forget);
    }
}

const OPERATIONS: [Operation; 5] =
    [Operation::Accept, Operation::Receive, Operation::Send, Operation::Watch, Operation::Cancel];

#[inline]
fn keep<T>(by_descriptor: &mut Vec<Option<T>>, socket: RawFd, buffer: T) {
    let index = socket as usize;
    if index >= by_descriptor.len() {
        by_descriptor.resize_with(index + 1, || None);
    }
    assert!(by_descriptor[index].is_none(), "two sends or two receives on one socket");
    by_descriptor[index] = Some(buffer);
}

fn label(operation: Operation, descriptor: RawFd) -> u64 {
    (descriptor as u64) << 8 | operation as u64
}

/// Timeouts, signals and passing shortages only end the call early.
fn check(result: io::Result<usize>) {
    use libc::{EAGAIN, EBUSY, EINTR, ENOMEM, ETIME};
    if let Err(error) = result {
        let is_passing =
            matches!(error.raw_os_error(), Some(ETIME | EINTR | EBUSY | EAGAIN | ENOMEM));
        assert!(is_passing, "io_uring_enter failed: {error}");
    }
}
