//! The buffers that the kernel receives into, shared by all of a core's connections.
//!
//! A connection owns none of them, so an idle one costs no buffer.

use std::io;
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU16, Ordering::Release};

use io_uring::IoUring;
use io_uring::types::BufRingEntry;
use rustix::mm::{MapFlags, ProtFlags, mmap_anonymous};

pub const GROUP: u16 = 0;
const COUNT: u16 = 256;
/// The kernel takes them in turn, so all that it has become resident. It gets more when it runs out.
const FIRST_COUNT: u16 = 16;
/// Not a power of two, so that their first bytes do not all compete for one set of the cache.
pub const BYTES: usize = 16 * 1024 + 192;
const LIST_BYTES: usize = COUNT as usize * size_of::<BufRingEntry>();

/// The list of free buffers and then the buffers, in a mapping that is never undone, so that the
/// kernel can never write to memory that has found another use.
pub struct Buffers {
    list: *mut BufRingEntry,
    tail: u16,
    given: u16,
}

impl Buffers {
    pub fn register(ring: &IoUring) -> io::Result<Self> {
        let (size, access) =
            (LIST_BYTES + usize::from(COUNT) * BYTES, ProtFlags::READ | ProtFlags::WRITE);
        // SAFETY: a fresh mapping overlaps nothing. It is page-aligned and lasts as long as the
        // process, as the kernel requires of the list.
        let list = unsafe {
            let list = mmap_anonymous(std::ptr::null_mut(), size, access, MapFlags::PRIVATE)?;
            ring.submitter().register_buf_ring_with_flags(list as u64, COUNT, GROUP, 0)?;
            list.cast()
        };
        let mut buffers = Self { list, tail: 0, given: 0 };
        buffers.grow();
        Ok(buffers)
    }

    pub fn grow(&mut self) {
        let count = (self.given * 2).clamp(FIRST_COUNT, COUNT);
        (std::mem::replace(&mut self.given, count)..count).for_each(|id| self.give_back(id));
    }

    /// Shows `read` what the kernel received, and gives the buffer back to the kernel.
    ///
    /// # Safety
    /// A completion has just handed over buffer `id` with `len` bytes.
    pub unsafe fn consume(&mut self, id: u16, len: usize, read: impl FnOnce(&[u8])) {
        // SAFETY: the kernel wrote those bytes, and leaves them alone until `give_back`.
        read(unsafe { std::slice::from_raw_parts(self.address(id).cast(), len) });
        self.give_back(id);
    }

    fn give_back(&mut self, id: u16) {
        // SAFETY: the entry lies in the list, past what the kernel may read until the tail moves.
        // The tail shares the first entry's bytes, but none of those written here.
        unsafe {
            let entry = &mut *self.list.add(usize::from(self.tail % COUNT));
            entry.set_addr(self.address(id) as u64);
            entry.set_len(BYTES as u32);
            entry.set_bid(id);
            self.tail = self.tail.wrapping_add(1);
            AtomicU16::from_ptr(BufRingEntry::tail(self.list).cast_mut()).store(self.tail, Release);
        }
    }

    fn address(&self, id: u16) -> *mut MaybeUninit<u8> {
        self.list.wrapping_byte_add(LIST_BYTES + usize::from(id) * BYTES).cast()
    }
}
