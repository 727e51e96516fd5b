//! What memory costs, and how much of it is freed without a pause.

use std::sync::LazyLock;

use rlimit::Resource;

use super::limits::MEMORY_CAP_DIVISOR;

/// The remains of a large value. Each step frees a piece in well under a millisecond.
pub type Debris = Box<dyn Iterator<Item = ()> + Send>;

/// The bytes that the allocator sets aside for a request of `size`.
#[inline]
pub const fn allocation_size(size: usize) -> usize {
    const LARGEST_CLASS: usize = 512 * 1024;
    let step = match size {
        0..=8 => 8,
        9..=128 => 16,
        // Four size classes to each doubling.
        129..=LARGEST_CLASS => 1 << ((size - 1).ilog2() - 2),
        _ => 4096,
    };
    (size + step - 1) & !(step - 1)
}

/// The bytes that the allocator holds for `vector` itself, apart from what its items own.
#[inline]
pub fn vector_bytes<T>(vector: &Vec<T>) -> usize {
    allocation_size(vector.capacity() * size_of::<T>())
}

/// The lower of `ulimit -v` and `ulimit -d`, as they were at the start.
#[inline]
fn process_cap() -> Option<usize> {
    static CAP: LazyLock<Option<usize>> = LazyLock::new(|| {
        let caps = [Resource::AS, Resource::DATA].into_iter().flat_map(Resource::get_soft);
        caps.filter(|&cap| cap != rlimit::INFINITY).flat_map(usize::try_from).min()
    });
    *CAP
}

/// `limit`, or less under such a cap. It is for what a small request can make large through
/// allocations whose failure would end the process.
#[inline]
pub fn within_cap(limit: usize) -> usize {
    process_cap().map_or(limit, |cap| limit.min(cap / MEMORY_CAP_DIVISOR))
}

/// Whether one such thing may take `bytes`.
#[inline]
pub fn fits_cap(bytes: usize) -> bool {
    within_cap(bytes) == bytes
}

/// Whether the process has such a cap.
#[inline]
pub fn is_capped() -> bool {
    process_cap().is_some()
}

/// Whether such a cap leaves `bytes` free at this moment. It is asked before a large copy that is
/// made of allocations whose failure would end the process.
#[inline]
pub fn has_room_for(bytes: usize) -> bool {
    const SMALL_BYTES: usize = 1 << 20;
    bytes < SMALL_BYTES || !is_capped() || can_allocate(bytes)
}

#[cold]
fn can_allocate(bytes: usize) -> bool {
    let mut trial = Vec::<u8>::new();
    let has_succeeded = trial.try_reserve_exact(bytes).is_ok();
    // The compiler takes an allocation that is never used to succeed.
    std::hint::black_box(trial);
    has_succeeded
}

/// The C library's own allocator, which serves little here, reserves 64 MiB of addresses for each
/// thread. Under `ulimit -v` they would be lost to the data. No other thread runs yet.
pub fn spare_addresses() {
    #[cfg(target_env = "gnu")]
    if Resource::AS.get_soft().is_ok_and(|cap| cap != rlimit::INFINITY) {
        // SAFETY: the call has no preconditions.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

/// Lets the allocator give the calling thread's unused pages back to the system.
pub fn return_free_pages() {
    // SAFETY: the call has no preconditions.
    unsafe { libmimalloc_sys::mi_collect(false) }
}

/// Like `return_free_pages`, and also those pages that the allocator would keep a while longer.
pub fn purge_free_pages() {
    // SAFETY: the call has no preconditions.
    unsafe { libmimalloc_sys::mi_collect(true) }
}

pub fn allocator_version() -> i32 {
    // SAFETY: the call has no preconditions.
    unsafe { libmimalloc_sys::mi_version() }
}

/// Asks the processor to start loading the cache line at `address`, which may be any address.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is only a hint. It never faults and changes no memory.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn size_classes_are_the_allocators() {
        for size in (1..70_000).step_by(7) {
            let block = Vec::<u8>::with_capacity(size);
            // SAFETY: the block is alive and came from mimalloc, the global allocator.
            let usable = unsafe { libmimalloc_sys::mi_usable_size(block.as_ptr().cast()) };
            assert_eq!(allocation_size(size), usable, "{size}");
        }
    }
}
