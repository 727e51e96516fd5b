//! The heap's pages: which of them are huge, and when the unused ones go back to the system.
//!
//! Huge pages speed up random reads, but one that is taken at the first touch is mostly waste: each
//! thread has several partly used stretches of heap, and the kernel also fills up again what the
//! allocator has given back. So the heap takes small pages, and a thread of its own joins each
//! stretch that has become full into a huge page. Only a large heap that grows fast takes huge pages
//! at once, for as long as that lasts. All of this is advice, and no harm comes if it is refused.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{fs, ptr, thread};

use libc::{MADV_HUGEPAGE, MADV_NOHUGEPAGE, c_int, c_long};

use super::helper;
use super::memory::return_free_pages;

const PERIOD: Duration = Duration::from_millis(250);
const HUGE_PAGE: usize = 2 << 20;
const SMALLEST_PAGE: usize = 4096;
/// The allocator's arenas are larger than this, and threads' stacks smaller.
const MIN_ARENA: usize = 16 << 20;
const LARGE_HEAP: usize = 64 << 20;
/// A large heap may grow by this part to join stretches that are only half full. Those hold the key
/// tables, which leave gaps as they grow, and which every command reads.
const SPARE_DIVISOR: usize = 20;
/// In one period.
const FAST_GROWTH: usize = 8 << 20;
/// How long the allocator keeps an empty page, and that option's number, which the bindings lack.
const PURGE_DELAY_MILLIS: c_long = 100;
const PURGE_DELAY_OPTION: libmimalloc_sys::mi_option_t = 15;
/// Only some C libraries name it.
const MADV_COLLAPSE: c_int = 25;

static RESIDENT: AtomicUsize = AtomicUsize::new(0);

/// Starts the thread, which lasts as long as the process. What is allocated before may take huge pages.
pub fn start_keeper() {
    advise_arenas(MADV_NOHUGEPAGE);
    // SAFETY: options are not synchronised, and no other thread runs yet.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY_OPTION, PURGE_DELAY_MILLIS) };
    // Where no thread can be had, the shards fail to start too, and say why.
    _ = helper::spawn("pages", keep);
}

/// The resident memory that no file backs, a moment ago. Zero without the keeper.
pub fn resident_heap_bytes() -> usize {
    RESIDENT.load(Relaxed)
}

fn keep() {
    let has_huge_pages = fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled")
        .is_ok_and(|modes| !modes.contains("[never]"));
    // The least that the heap has been since its pages were last joined.
    let (mut low_water, mut was_eager) = (0, false);
    loop {
        thread::sleep(PERIOD);
        return_free_pages();
        let resident = measure().unwrap_or(0);
        let growth = resident.saturating_sub(RESIDENT.swap(resident, Relaxed));
        let is_eager = resident >= LARGE_HEAP && growth >= FAST_GROWTH;
        low_water = resident.min(low_water);
        if is_eager {
            advise_arenas(MADV_HUGEPAGE);
        } else if was_eager || resident - low_water >= HUGE_PAGE.max(resident / 32) {
            advise_arenas(MADV_NOHUGEPAGE);
            if has_huge_pages {
                join_fullest(if resident >= LARGE_HEAP { resident / SPARE_DIVISOR } else { 0 });
            }
            low_water = measure().unwrap_or(resident);
        }
        was_eager = is_eager;
    }
}

fn measure() -> Option<usize> {
    let text = fs::read_to_string("/proc/self/statm").ok()?;
    let mut pages = text.split(' ').skip(1).map(|figure| figure.parse::<usize>().ok());
    let (resident, shared) = (pages.next()??, pages.next()??);
    Some(resident.saturating_sub(shared) * page_size())
}

fn arenas() -> Vec<Range<usize>> {
    let maps = fs::read_to_string("/proc/self/maps").unwrap_or_default();
    maps.lines().filter_map(arena_in).collect()
}

/// Reads a line like `4e000000-8e000000 rw-p 00000000 00:00 0`.
fn arena_in(line: &str) -> Option<Range<usize>> {
    let mut words = line.split_whitespace();
    let (start, end) = words.next()?.split_once('-')?;
    let range = usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?;
    let is_anonymous = words.next()? == "rw-p" && words.nth(2)? == "0";
    (is_anonymous && range.len() >= MIN_ARENA).then_some(range)
}

/// The parts of `arena` that a huge page could cover.
fn stretches(arena: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let numbers = arena.start.div_ceil(HUGE_PAGE)..arena.end / HUGE_PAGE;
    numbers.map(|number| number * HUGE_PAGE..(number + 1) * HUGE_PAGE)
}

/// Joins the stretches that are nearly full, and as many others as `spare_bytes` can fill.
fn join_fullest(mut spare_bytes: usize) {
    let all = arenas().into_iter().flat_map(stretches).map(|stretch| (gap_in(&stretch), stretch));
    let mut candidates: Vec<_> = all.filter(|(gap, _)| *gap <= HUGE_PAGE / 2).collect();
    candidates.sort_by_key(|(gap, _)| *gap);
    for (gap, stretch) in candidates {
        if gap > spare_bytes.max(HUGE_PAGE / 16) {
            return;
        }
        spare_bytes = spare_bytes.saturating_sub(gap);
        join(stretch);
    }
}

/// How many bytes of the stretch are not resident.
fn gap_in(stretch: &Range<usize>) -> usize {
    let mut states = [0u8; HUGE_PAGE / SMALLEST_PAGE];
    let start = ptr::without_provenance_mut(stretch.start);
    // SAFETY: the call writes a byte for each page of the stretch, and `states` has room for those.
    let is_mapped = unsafe { libc::mincore(start, HUGE_PAGE, states.as_mut_ptr()) } == 0;
    let resident = states.iter().filter(|&&state| state & 1 != 0).count() * page_size();
    if is_mapped { HUGE_PAGE.saturating_sub(resident) } else { HUGE_PAGE }
}

fn join(stretch: Range<usize>) {
    for advice in [MADV_HUGEPAGE, MADV_COLLAPSE, MADV_NOHUGEPAGE] {
        advise(&stretch, advice);
    }
}

fn advise_arenas(advice: c_int) {
    arenas().iter().for_each(|arena| advise(arena, advice));
}

fn advise(range: &Range<usize>, advice: c_int) {
    // SAFETY: advice on the size of pages changes no contents, whatever is mapped there by now.
    unsafe { libc::madvise(ptr::without_provenance_mut(range.start), range.len(), advice) };
}

fn page_size() -> usize {
    // SAFETY: the call has no preconditions.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_purge_delay_is_the_option_whose_default_is_a_second() {
        // SAFETY: no test sets an option.
        assert_eq!(unsafe { libmimalloc_sys::mi_option_get(PURGE_DELAY_OPTION) }, 1000);
    }

    #[test]
    fn only_large_anonymous_mappings_are_arenas() {
        assert_eq!(arena_in("2000000-4000000 rw-p 00000000 00:00 0 "), Some(32 << 20..64 << 20));
        assert_eq!(arena_in("2000000-2800000 rw-p 00000000 00:00 0"), None);
        assert_eq!(arena_in("2000000-4000000 ---p 00000000 00:00 0"), None);
        assert_eq!(arena_in("2000000-4000000 rw-p 00000000 fe:01 77 /lib/data"), None);
    }

    #[test]
    fn a_written_block_is_full_and_joining_keeps_its_contents() {
        let block: Vec<u32> = (0..3 * HUGE_PAGE as u32 / 4).collect();
        let (start, end) = (block.as_ptr().addr(), block.as_ptr_range().end.addr());
        assert!(arenas().iter().any(|arena| arena.contains(&start)));
        assert!(
            stretches(start..end).filter(|stretch| gap_in(stretch) == 0).map(join).count() >= 2
        );
        assert!(block.iter().copied().eq(0..block.len() as u32));
        assert_eq!(gap_in(&(0..HUGE_PAGE)), HUGE_PAGE);
    }
}
