//! Writes replies. A handler names RESP3's types, and RESP2 clients get their nearest form.

use std::ops::Range;

use bytes::Bytes;

use crate::base::number::DoubleText;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

impl Protocol {
    pub fn version(self) -> u8 {
        match self {
            Protocol::Resp2 => 2,
            Protocol::Resp3 => 3,
        }
    }
}

pub struct Reply {
    bytes: Vec<u8>,
    protocol: Protocol,
    /// Bulk strings that would end past this offset are dropped, and `overflow` is set. With a
    /// limit, so are those for which the system has no memory.
    limit: usize,
    overflow: Option<Overflow>,
    /// Strings that are not in `bytes`, with the offsets where they belong, and their total size.
    attachments: Vec<(usize, Bytes)>,
    attached_bytes: usize,
}

/// What a reply has outgrown.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Overflow {
    Limit,
    Memory,
}

/// The place of an array whose length is known only after its items are written.
#[must_use]
pub struct OpenArray(usize);

impl Default for Reply {
    fn default() -> Self {
        Self::new(Vec::new(), Protocol::Resp2)
    }
}

impl Reply {
    /// Appends to `bytes`.
    pub fn new(bytes: Vec<u8>, protocol: Protocol) -> Self {
        Self {
            bytes,
            protocol,
            limit: usize::MAX,
            overflow: None,
            attachments: Vec::new(),
            attached_bytes: 0,
        }
    }

    #[inline]
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    #[inline]
    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    #[inline]
    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.protocol = protocol;
    }

    #[inline]
    pub fn ok(&mut self) {
        self.raw(b"+OK\r\n");
    }

    pub fn status(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', text.as_ref());
    }

    /// `text` starts with the error's code.
    pub fn error(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'-', text.as_ref());
    }

    /// Takes any integer that fits an `i64`, or a `bool` as 0 or 1.
    #[inline]
    pub fn integer(&mut self, number: impl TryInto<i64>) {
        self.header(b':', number.try_into().unwrap_or(i64::MAX));
    }

    #[inline]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        let bytes = bytes.as_ref();
        if self.make_room(bytes.len()) {
            self.header(b'$', bytes.len() as i64);
            self.raw(bytes);
            self.raw(b"\r\n");
        }
    }

    /// A bulk string that is not copied. Only a reader that uses `copy_out` will see it.
    pub fn attach(&mut self, string: Bytes) {
        self.header(b'$', string.len() as i64);
        self.attach_raw(string);
        self.raw(b"\r\n");
    }

    pub fn attach_raw(&mut self, bytes: Bytes) {
        self.attached_bytes += bytes.len();
        self.attachments.push((self.bytes.len(), bytes));
    }

    #[inline]
    pub fn attached_bytes(&self) -> usize {
        self.attached_bytes
    }

    /// Hands over whole replies in their order: written bytes, and the attachment after them.
    pub fn copy_out(&self, mut range: Range<usize>, mut take: impl FnMut(&[u8], Option<&Bytes>)) {
        let first = self.attachments.partition_point(|(offset, _)| *offset <= range.start);
        for (offset, bytes) in
            self.attachments[first..].iter().take_while(|(at, _)| *at < range.end)
        {
            take(&self.bytes[std::mem::replace(&mut range.start, *offset)..*offset], Some(bytes));
        }
        take(&self.bytes[range], None);
    }

    #[inline]
    pub fn bulk_or_null(&mut self, bytes: Option<impl AsRef<[u8]>>) {
        match bytes {
            Some(bytes) => self.bulk(bytes),
            None => self.null(),
        }
    }

    pub fn bulk_integer(&mut self, number: impl itoa::Integer) {
        self.bulk(itoa::Buffer::new().format(number));
    }

    pub fn double(&mut self, number: f64) {
        self.double_text(DoubleText::new(number).as_bytes());
    }

    /// A double that the caller has formatted.
    pub fn double_text(&mut self, text: &[u8]) {
        if self.is_resp3() { self.line(b',', text) } else { self.bulk(text) }
    }

    pub fn boolean(&mut self, value: bool) {
        if self.is_resp3() {
            self.line(b'#', if value { b"t" } else { b"f" })
        } else {
            self.integer(value)
        }
    }

    /// An integer of any size, in decimal.
    pub fn big_number(&mut self, digits: &[u8]) {
        if !self.is_resp3() {
            self.bulk(digits)
        } else if self.make_room(digits.len()) {
            self.line(b'(', digits)
        }
    }

    /// Text meant for people, such as INFO's.
    pub fn verbatim(&mut self, text: impl AsRef<[u8]>) {
        self.verbatim_as(*b"txt", text.as_ref());
    }

    pub fn verbatim_as(&mut self, format: [u8; 3], text: &[u8]) {
        if !self.is_resp3() {
            return self.bulk(text);
        }
        if self.make_room(text.len()) {
            self.header(b'=', text.len() as i64 + 4);
            [&format[..], b":", text, b"\r\n"].into_iter().for_each(|part| self.raw(part));
        }
    }

    #[inline]
    pub fn null(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" });
    }

    pub fn null_array(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" });
    }

    #[inline]
    pub fn array(&mut self, len: usize) {
        self.header(b'*', len as i64);
    }

    pub fn set(&mut self, len: usize) {
        self.header(if self.is_resp3() { b'~' } else { b'*' }, len as i64);
    }

    pub fn map(&mut self, pairs: usize) {
        if self.is_resp3() { self.header(b'%', pairs as i64) } else { self.array(pairs * 2) }
    }

    /// Writes the name of a map's pair, for its value to follow.
    pub fn field(&mut self, name: &str) -> &mut Self {
        self.bulk(name);
        self
    }

    /// Starts a message that answers no request.
    pub fn push(&mut self, len: usize) {
        self.header(if self.is_resp3() { b'>' } else { b'*' }, len as i64);
    }

    /// Starts remarks on the reply that follows them. RESP2 has no form for these.
    pub fn attributes(&mut self, pairs: usize) {
        debug_assert!(self.is_resp3());
        self.header(b'|', pairs as i64);
    }

    pub fn open_array(&self) -> OpenArray {
        OpenArray(self.bytes.len())
    }

    /// Puts the header before the `len` items written since `open_array`.
    pub fn close_array(&mut self, OpenArray(start): OpenArray, len: usize) {
        let end = self.bytes.len();
        self.array(len);
        self.move_tail(end, start);
    }

    /// Moves what was written from offset `tail` on back to offset `to`.
    pub fn move_tail(&mut self, tail: usize, to: usize) {
        let len = self.bytes.len() - tail;
        self.bytes[to..].rotate_right(len);
    }

    /// Bytes that are already RESP.
    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Lets the next reply be `bytes` long at most.
    #[inline]
    pub fn limit_to(&mut self, bytes: usize) {
        self.limit = self.bytes.len().saturating_add(bytes);
        self.overflow = None;
    }

    /// Whether `count` more bulk strings could fit under the limit, were they all empty. If not,
    /// the reply has overflowed. A loop whose length a client chooses asks this as it goes.
    pub fn has_room_for(&mut self, count: usize) -> bool {
        let least = count.saturating_mul(b"$0\r\n\r\n".len());
        if self.bytes.len().saturating_add(least) > self.limit {
            self.overflow = Some(Overflow::Limit);
        }
        !self.has_overflowed() && self.make_room(0)
    }

    /// Whether `len` more bytes may be written. If not, the reply has overflowed.
    #[inline]
    pub fn make_room(&mut self, len: usize) -> bool {
        let end = self.bytes.len() + len;
        if end > self.limit {
            self.overflow = Some(Overflow::Limit);
            return false;
        }
        let capacity = Self::capacity_for(end);
        capacity <= self.bytes.capacity() || self.grow(capacity)
    }

    /// Whether the system has memory for `len` more bytes, whatever the limit is.
    #[inline]
    pub fn try_reserve(&mut self, len: usize) -> bool {
        let written = self.bytes.len();
        self.bytes.try_reserve(Self::capacity_for(written + len) - written).is_ok()
    }

    /// Also finds a reply that has passed its limit without a bulk string.
    #[inline]
    pub fn check_limit(&mut self) {
        if self.bytes.len() > self.limit {
            self.overflow = Some(Overflow::Limit);
        }
    }

    #[inline]
    pub fn overflow(&self) -> Option<Overflow> {
        self.overflow
    }

    #[inline]
    pub fn has_overflowed(&self) -> bool {
        self.overflow.is_some()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.bytes.truncate(len);
        while let Some((_, bytes)) = self.attachments.pop_if(|(offset, _)| *offset > len) {
            self.attached_bytes -= bytes.len();
        }
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn bytes_mut(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// Headers, numbers and errors are written without asking, into what is left over.
    #[inline(always)]
    fn capacity_for(len: usize) -> usize {
        len + len / 64 + 16
    }

    #[inline(never)]
    fn grow(&mut self, capacity: usize) -> bool {
        let more = capacity - self.bytes.len();
        if self.limit == usize::MAX {
            self.bytes.reserve(more);
        } else if self.has_overflowed() || self.bytes.try_reserve(more).is_err() {
            self.overflow.get_or_insert(Overflow::Memory);
            return false;
        }
        true
    }

    #[inline(always)]
    fn header(&mut self, kind: u8, number: i64) {
        let digit = |number: i64| b'0' + number as u8;
        match number {
            0..=9 => self.raw(&[kind, digit(number), b'\r', b'\n']),
            10..=99 => self.raw(&[kind, digit(number / 10), digit(number % 10), b'\r', b'\n']),
            _ => self.long_header(kind, number),
        }
    }

    fn long_header(&mut self, kind: u8, number: i64) {
        self.bytes.push(kind);
        self.raw(itoa::Buffer::new().format(number).as_bytes());
        self.raw(b"\r\n");
    }

    /// Line ends become spaces, so that a client's text cannot forge a second reply.
    fn line(&mut self, kind: u8, text: &[u8]) {
        self.bytes.push(kind);
        let harmless = |&byte: &u8| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte };
        self.bytes.extend(text.iter().map(harmless));
        self.raw(b"\r\n");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(protocol: Protocol, write: impl Fn(&mut Reply)) -> String {
        let mut reply = Reply::new(Vec::new(), protocol);
        write(&mut reply);
        String::from_utf8(reply.into_bytes()).unwrap()
    }

    #[test]
    fn resp3_types_fall_back_in_resp2() {
        let write = |reply: &mut Reply| {
            reply.map(1);
            reply.double(1.5);
            reply.null();
            reply.verbatim("hi");
        };
        assert_eq!(written(Protocol::Resp2, write), "*2\r\n$3\r\n1.5\r\n$-1\r\n$2\r\nhi\r\n");
        assert_eq!(written(Protocol::Resp3, write), "%1\r\n,1.5\r\n_\r\n=6\r\ntxt:hi\r\n");
    }

    #[test]
    fn an_open_array_gets_its_header_in_front() {
        let write = |reply: &mut Reply| {
            reply.ok();
            let array = reply.open_array();
            reply.integer(-120);
            reply.close_array(array, 1);
        };
        assert_eq!(written(Protocol::Resp2, write), "+OK\r\n*1\r\n:-120\r\n");
    }

    #[test]
    fn an_error_stays_on_one_line() {
        assert_eq!(written(Protocol::Resp2, |reply| reply.error("ERR a\r\n+b")), "-ERR a  +b\r\n");
    }
}
