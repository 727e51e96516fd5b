//! A key with its deadline and value, in one allocation behind one word.
//!
//! ```text
//! short string:   header | deadline? | key   | string
//! anything else:  header | deadline? | Body  | key
//! ```
//!
//! The pointer's mark says whether there is a deadline, so that the table can find such keys
//! without reading them.

use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::{ptr, slice};

use bytes::Bytes;

use super::access::Access;
use super::body::Body;
use crate::base::clock::Timestamp;
use crate::base::limits::LARGE_STRING_BYTES;
use crate::base::memory::{allocation_size, prefetch};
use crate::base::number::parse_i64;
use crate::collections::table::Element;
use crate::collections::tagged::Tagged;
use crate::value::{Type, Value};

const STRING_BITS: u32 = 10;
const MAX_INLINE_STRING: usize = (1 << STRING_BITS) - 1;
const MAX_INLINE_KEY: usize = (1 << (32 - STRING_BITS)) - 1;
/// The longest string that Redis calls `embstr`.
const MAX_EMBEDDED: usize = 44;

const HAS_VALUE: u32 = 1;
/// The string is not reported as `int`, even if it spells one.
const IS_TEXT: u32 = 2;
const SNAPSHOT_MARK: u32 = 4;
const FLAG_BITS: u32 = 32 - Access::BITS;

#[repr(C)]
#[derive(Clone, Copy)]
struct Header {
    /// The access record above the flags.
    state: u32,
    /// The key's length; for a short string, shifted above the string's.
    lengths: u32,
}

pub struct Entry(Tagged);

const _: () =
    assert!(size_of::<Option<Entry>>() == 8 && align_of::<Body>() <= 8 && size_of::<Body>() <= 32);

// SAFETY: an entry owns its block, which holds plain bytes and perhaps a `Body`, which is `Send`.
unsafe impl Send for Entry where Body: Send {}

impl Entry {
    #[inline]
    pub fn with_string(key: &[u8], string: &[u8], deadline: Option<Timestamp>) -> Self {
        if string.len() > MAX_INLINE_STRING || key.len() > MAX_INLINE_KEY {
            return match string.len() {
                LARGE_STRING_BYTES.. => {
                    Self::with_large(key, Bytes::copy_from_slice(string), deadline)
                }
                _ => Self::with_value(key, Value::String(string.to_vec()), deadline),
            };
        }
        let lengths = (key.len() << STRING_BITS | string.len()) as u32;
        let entry =
            Self::allocate(Header { state: 0, lengths }, deadline, key.len() + string.len());
        // SAFETY: the body has room for both, and the header describes them so.
        unsafe {
            ptr::copy_nonoverlapping(key.as_ptr(), entry.body(), key.len());
            ptr::copy_nonoverlapping(string.as_ptr(), entry.body().add(key.len()), string.len());
        }
        entry
    }

    pub fn with_value(key: &[u8], value: Value, deadline: Option<Timestamp>) -> Self {
        Self::with_body(key, Body::Own(value), deadline)
    }

    pub(super) fn with_large(key: &[u8], string: Bytes, deadline: Option<Timestamp>) -> Self {
        Self::with_body(key, Body::Large(Arc::new(string)), deadline)
    }

    fn with_body(key: &[u8], body: Body, deadline: Option<Timestamp>) -> Self {
        let lengths = u32::try_from(key.len()).expect("a key no longer than a request");
        let header = Header { state: HAS_VALUE, lengths };
        let entry = Self::allocate(header, deadline, size_of::<Body>() + key.len());
        // SAFETY: the body is aligned to 8 and has room for both, as the header describes them.
        unsafe {
            entry.body().cast::<Body>().write(body);
            ptr::copy_nonoverlapping(key.as_ptr(), entry.body().add(size_of::<Body>()), key.len());
        }
        entry
    }

    /// The same value and access record under another key or deadline.
    pub fn moved(self, key: &[u8], deadline: Option<Timestamp>) -> Self {
        let state = self.header().state;
        let entry = match self.into_body() {
            Ok(body) => Self::with_body(key, body, deadline),
            Err(old) => Self::with_string(key, old.string().unwrap_or_default(), deadline),
        };
        entry.with_state(state & !HAS_VALUE)
    }

    /// A deep copy under another key.
    pub fn copied(&self, key: &[u8]) -> Self {
        let entry = match self.value() {
            Some(value) => Self::with_value(key, value.clone(), self.deadline()),
            None => Self::with_string(key, self.string().unwrap_or_default(), self.deadline()),
        };
        entry.with_state(self.header().state & IS_TEXT)
    }

    /// Moves to a new block, and so does a value of its own with at most `max_value_bytes` of heap.
    pub(super) fn relocate(&mut self, max_value_bytes: usize) {
        // SAFETY: this is the size that was allocated, and a `Body` may be moved as plain bytes.
        unsafe { self.0.relocate(allocation_size(self.size())) }
        if let Some(value) = self.value_mut().filter(|value| value.heap_bytes() <= max_value_bytes)
        {
            *value = value.clone();
        }
    }

    /// Keeps OBJECT ENCODING from saying `int`.
    pub fn never_int(self) -> Self {
        self.with_state(IS_TEXT)
    }

    /// Replaces a short string in place, if the new one fits the same block. Says whether it did.
    #[inline]
    pub fn overwrite(&mut self, string: &[u8], deadline: Option<Timestamp>) -> bool {
        let Some(old) = self.inline_string() else { return false };
        let (old_len, size) = (old.len(), self.size());
        let fits = old_len == string.len()
            || string.len() <= MAX_INLINE_STRING
                && allocation_size(size - old_len + string.len()) == allocation_size(size);
        if !fits || deadline.is_some() != self.0.is_marked() {
            return false;
        }
        let key_len = self.key().len();
        // SAFETY: the block was allocated in the size class that the new string needs too.
        unsafe { ptr::copy_nonoverlapping(string.as_ptr(), self.body().add(key_len), string.len()) }
        let header = self.header_mut();
        header.lengths = (key_len << STRING_BITS | string.len()) as u32;
        header.state &= !IS_TEXT;
        deadline.is_none_or(|deadline| self.move_deadline(deadline))
    }

    #[inline]
    pub fn deadline(&self) -> Option<Timestamp> {
        // SAFETY: a marked entry has a deadline after its header.
        self.0.is_marked().then(|| unsafe { self.deadline_place().read() })
    }

    /// Changes the deadline in place, if there is one. Says whether there was.
    #[inline]
    pub fn move_deadline(&mut self, deadline: Timestamp) -> bool {
        if self.0.is_marked() {
            // SAFETY: as in `deadline`.
            unsafe { self.deadline_place().write(deadline) }
        }
        self.0.is_marked()
    }

    #[inline]
    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.deadline().is_some_and(|deadline| deadline < now)
    }

    #[inline]
    pub fn kind(&self) -> Type {
        self.value().map_or(Type::String, Value::kind)
    }

    /// The string, wherever it is kept, or `None` for another type.
    #[inline]
    pub fn string(&self) -> Option<&[u8]> {
        self.as_body().map_or_else(|| self.inline_string(), Body::string)
    }

    /// The string, if it is so large that a reply should share it instead of copying it.
    #[inline]
    pub fn large_string(&self) -> Option<&Bytes> {
        if let Body::Large(string) = self.as_body()? { Some(string) } else { None }
    }

    /// `None` for a short or a large string that nothing has edited.
    #[inline]
    pub fn value(&self) -> Option<&Value> {
        self.as_body()?.value()
    }

    /// `None` for a shared value too.
    #[inline]
    pub(super) fn value_mut(&mut self) -> Option<&mut Value> {
        if let Body::Own(value) = self.as_body_mut()? { Some(value) } else { None }
    }

    pub(super) fn into_value(self) -> Option<Value> {
        self.into_body().ok()?.into_value()
    }

    /// A second entry with the very same value.
    pub(super) fn share(&mut self) -> Self {
        match self.as_body_mut().map(Body::share) {
            Some(body) => Self::with_body(self.key(), body, self.deadline()),
            None => self.copied(self.key()),
        }
    }

    #[inline]
    pub(super) fn snapshot_mark(&self) -> bool {
        self.header().state & SNAPSHOT_MARK != 0
    }

    #[inline]
    pub(super) fn set_snapshot_mark(&mut self, mark: bool) {
        let header = self.header_mut();
        header.state = header.state & !SNAPSHOT_MARK | (u32::from(mark) * SNAPSHOT_MARK);
    }

    #[inline]
    pub(super) fn as_body(&self) -> Option<&Body> {
        // SAFETY: with this flag, the body starts with an initialised `Body`.
        self.has_value().then(|| unsafe { &*self.body().cast() })
    }

    #[inline]
    pub(super) fn as_body_mut(&mut self) -> Option<&mut Body> {
        // SAFETY: as in `as_body`, and `self` is borrowed uniquely.
        self.has_value().then(|| unsafe { &mut *self.body().cast() })
    }

    /// Gives a short string's entry back.
    fn into_body(self) -> Result<Body, Self> {
        if !self.has_value() {
            return Err(self);
        }
        let mut entry = ManuallyDrop::new(self);
        let size = allocation_size(entry.size());
        // SAFETY: the value is read once, and the block is freed without dropping it again.
        unsafe {
            let value = entry.body().cast::<Body>().read();
            entry.0.free(size);
            Ok(value)
        }
    }

    pub fn encoding(&self) -> &'static str {
        match (self.value(), self.string().unwrap_or_default()) {
            (Some(value), _) => value.encoding(),
            (_, text) if self.header().state & IS_TEXT == 0 && parse_i64(text).is_some() => "int",
            (_, text) if text.len() <= MAX_EMBEDDED => "embstr",
            _ => "raw",
        }
    }

    #[inline]
    pub fn access(&self) -> Access {
        Access(self.header().state >> FLAG_BITS)
    }

    #[inline]
    pub fn set_access(&mut self, access: Access) {
        let header = self.header_mut();
        header.state = access.0 << FLAG_BITS | header.state & ((1 << FLAG_BITS) - 1);
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        allocation_size(self.size()) + self.as_body().map_or(0, Body::heap_bytes)
    }

    /// The caller fills the body before anything else reads or drops the entry.
    #[inline]
    fn allocate(header: Header, deadline: Option<Timestamp>, body_len: usize) -> Self {
        let size = Self::body_offset(deadline.is_some()) + body_len;
        let mut entry = Self(Tagged::allocate(allocation_size(size)));
        // SAFETY: the block is aligned to 8 and starts with room for a header.
        unsafe { entry.0.address().cast::<Header>().write(header) }
        if let Some(deadline) = deadline {
            entry.0.mark();
            entry.move_deadline(deadline);
        }
        entry
    }

    /// `bits` never includes `HAS_VALUE`.
    fn with_state(mut self, bits: u32) -> Self {
        self.header_mut().state |= bits;
        self
    }

    #[inline]
    fn header(&self) -> Header {
        // SAFETY: every entry starts with a header.
        unsafe { self.0.address().cast::<Header>().read() }
    }

    #[inline]
    fn header_mut(&mut self) -> &mut Header {
        // SAFETY: as in `header`, and `self` is borrowed uniquely.
        unsafe { &mut *self.0.address().cast() }
    }

    #[inline]
    fn has_value(&self) -> bool {
        self.header().state & HAS_VALUE != 0
    }

    #[inline]
    fn deadline_place(&self) -> *mut Timestamp {
        self.0.address().wrapping_add(size_of::<Header>()).cast()
    }

    #[inline]
    fn body_offset(has_deadline: bool) -> usize {
        size_of::<Header>() + usize::from(has_deadline) * size_of::<Timestamp>()
    }

    #[inline]
    fn body(&self) -> *mut u8 {
        self.0.address().wrapping_add(Self::body_offset(self.0.is_marked()))
    }

    /// Where in the body the key starts, its length, and the length of a short string after it.
    #[inline]
    fn layout(&self) -> (usize, usize, usize) {
        let lengths = self.header().lengths as usize;
        if self.has_value() {
            return (size_of::<Body>(), lengths, 0);
        }
        (0, lengths >> STRING_BITS, lengths & MAX_INLINE_STRING)
    }

    #[inline]
    fn size(&self) -> usize {
        let (key_start, key_len, string_len) = self.layout();
        Self::body_offset(self.0.is_marked()) + key_start + key_len + string_len
    }

    #[inline]
    fn inline_string(&self) -> Option<&[u8]> {
        let (_, key_len, len) = self.layout();
        // SAFETY: without a `Body`, the string follows the key, and lives as long as `self`.
        (!self.has_value()).then(|| unsafe { slice::from_raw_parts(self.body().add(key_len), len) })
    }
}

impl Element for Entry {
    #[inline]
    fn key(&self) -> &[u8] {
        let (start, len, _) = self.layout();
        // SAFETY: the constructors wrote the key there, and it lives as long as `self`.
        unsafe { slice::from_raw_parts(self.body().add(start), len) }
    }

    #[inline]
    fn tag(&self) -> u16 {
        self.0.tag()
    }

    #[inline]
    fn set_tag(&mut self, tag: u16) {
        self.0.set_tag(tag);
    }

    #[inline]
    fn prefetch(&self) {
        prefetch(self.0.address());
        prefetch(self.0.address().wrapping_add(63));
    }

    #[inline]
    fn is_marked(&self) -> bool {
        self.0.is_marked()
    }
}

impl Drop for Entry {
    #[inline]
    fn drop(&mut self) {
        let size = allocation_size(self.size());
        // SAFETY: the value, if any, is dropped once, and the size class is the one allocated.
        unsafe {
            if let Some(body) = self.as_body_mut() {
                ptr::drop_in_place(body);
            }
            self.0.free(size);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::option;
    use proptest::prelude::*;

    use super::*;

    fn bytes() -> impl Strategy<Value = Vec<u8>> {
        let len = prop_oneof![0..40usize, 1015..1030usize];
        (len, any::<u8>()).prop_map(|(len, first)| (0..len).map(|at| first ^ at as u8).collect())
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(200))]

        #[test]
        fn an_entry_agrees_with_a_plain_tuple(
            steps in vec((0..5u8, bytes(), option::of(any::<i64>().prop_map(Timestamp))), 1..20),
        ) {
            let mut entry = Entry::with_string(b"", b"", None);
            let (mut key, mut string, mut deadline) = (Vec::new(), Vec::new(), None);
            for (action, text, new_deadline) in steps {
                entry.set_access(Access(77));
                match action {
                    0 if entry.overwrite(&text, new_deadline) => {
                        (string, deadline) = (text, new_deadline);
                    }
                    1 => {
                        entry = entry.moved(&text, new_deadline);
                        prop_assert_eq!(entry.access(), Access(77));
                        (key, deadline) = (text, new_deadline);
                    }
                    2 => (entry, key) = (entry.copied(&text), text),
                    3 => {
                        entry.set_tag(9);
                        entry.set_snapshot_mark(true);
                        entry.relocate(text.len() * 2);
                        let kept = (entry.tag(), entry.snapshot_mark(), entry.access());
                        prop_assert_eq!(kept, (9, true, Access(77)));
                    }
                    _ => (entry, string) = (Entry::with_string(&key, &text, deadline), text),
                }
                prop_assert_eq!(
                    (entry.key(), entry.string(), entry.deadline()),
                    (&key[..], Some(&string[..]), deadline)
                );
            }
        }
    }

    #[test]
    fn a_typical_key_fills_one_cache_line_even_with_a_deadline() {
        assert_eq!(Entry::with_string(&[0; 16], &[0; 32], Some(Timestamp(1))).heap_bytes(), 64);
    }
}
