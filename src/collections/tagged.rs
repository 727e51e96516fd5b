//! An owning pointer that carries a table's tag and mark in the bits an address does not use.

use std::alloc::{self, Layout};
use std::num::NonZero;
use std::ptr::NonNull;

const ALIGNMENT: usize = 8;
const TAG_SHIFT: u32 = 48;
const MARK: usize = 1;
const ADDRESS: usize = (1 << TAG_SHIFT) - ALIGNMENT;

/// The owner knows the block's size and layout, and must call [`Tagged::free`].
pub struct Tagged(NonNull<u8>);

impl Tagged {
    /// Allocates `size` uninitialised bytes, aligned to 8.
    #[inline]
    pub fn allocate(size: usize) -> Self {
        let layout = layout(size);
        // SAFETY: the layout's size is never zero.
        let Some(block) = NonNull::new(unsafe { alloc::alloc(layout) }) else {
            alloc::handle_alloc_error(layout)
        };
        assert!(block.addr().get() & !ADDRESS == 0, "an address beyond 48 bits");
        Self(block)
    }

    /// # Safety
    /// `size` is what was allocated, and the block is not used again.
    #[inline]
    pub unsafe fn free(&mut self, size: usize) {
        // SAFETY: the caller vouches for the size, and so for the layout.
        unsafe { alloc::dealloc(self.address(), layout(size)) }
    }

    /// Moves the bytes to a new block, and keeps the tag and the mark.
    ///
    /// # Safety
    /// `size` is what was allocated, and nothing else points into the block.
    pub unsafe fn relocate(&mut self, size: usize) {
        let mut new = Self::allocate(size);
        new.change_bits(|bits| bits | self.0.addr().get() & !ADDRESS);
        // SAFETY: the two blocks are distinct and of this size, and the old one is forgotten.
        unsafe {
            new.address().copy_from_nonoverlapping(self.address(), size);
            std::mem::replace(self, new).free(size);
        }
    }

    #[inline]
    pub fn address(&self) -> *mut u8 {
        self.0.as_ptr().map_addr(|bits| bits & ADDRESS)
    }

    #[inline]
    pub fn tag(&self) -> u16 {
        (self.0.addr().get() >> TAG_SHIFT) as u16
    }

    #[inline]
    pub fn set_tag(&mut self, tag: u16) {
        self.change_bits(|bits| bits & (ADDRESS | MARK) | usize::from(tag) << TAG_SHIFT);
    }

    #[inline]
    pub fn is_marked(&self) -> bool {
        self.0.addr().get() & MARK != 0
    }

    #[inline]
    pub fn mark(&mut self) {
        self.change_bits(|bits| bits | MARK);
    }

    #[inline]
    fn change_bits(&mut self, change: impl FnOnce(usize) -> usize) {
        self.0 = self.0.map_addr(|bits| NonZero::new(change(bits.get())).unwrap_or(bits));
    }
}

#[inline]
fn layout(size: usize) -> Layout {
    Layout::from_size_align(size.max(1), ALIGNMENT).expect("a size that fits the address space")
}
