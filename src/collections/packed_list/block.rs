//! A boxed slice and an offset into it, together in sixteen bytes.

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

/// A `Box<[u8]>` whose length is narrowed to 32 bits, which leaves room for `start`.
pub struct Block {
    pointer: NonNull<u8>,
    capacity: u32,
    /// Where the owner's data begins. Memory safety does not depend on it.
    pub start: u32,
}

// SAFETY: a block owns its bytes alone, as the box that it came from did.
unsafe impl Send for Block {}
// SAFETY: a shared block only hands out shared slices.
unsafe impl Sync for Block {}

impl Block {
    pub const EMPTY: Block = Block { pointer: NonNull::dangling(), capacity: 0, start: 0 };

    pub fn zeroed(capacity: usize) -> Block {
        Block::from_box(vec![0; capacity].into_boxed_slice(), 0)
    }

    fn from_box(bytes: Box<[u8]>, start: u32) -> Block {
        let capacity = u32::try_from(bytes.len()).expect("a packed list is under 4 GiB");
        Block { pointer: NonNull::from(Box::leak(bytes)).cast(), capacity, start }
    }

    #[inline(always)]
    fn slice(&self) -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(self.pointer, self.capacity as usize)
    }
}

impl Deref for Block {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        // SAFETY: the slice is empty, or is the leaked box that this block owns.
        unsafe { self.slice().as_ref() }
    }
}

impl DerefMut for Block {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `deref`, and `&mut self` excludes every other borrow.
        unsafe { self.slice().as_mut() }
    }
}

impl Clone for Block {
    fn clone(&self) -> Block {
        Block::from_box(Box::from(&**self), self.start)
    }
}

impl Drop for Block {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this restores the leaked box, once. An empty box may dangle and frees nothing.
        drop(unsafe { Box::from_raw(self.slice().as_ptr()) });
    }
}
