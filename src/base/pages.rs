//! The heap's pages: which of them are huge, and when the unused ones go back to the system.
//!
//! Huge pages speed up random reads, but one that is taken at the first touch is mostly waste: each
//! thread has several partly used stretches of heap, and the kernel also fills up again what the
//! allocator has given back. So the heap takes small pages, and a thread of its own joins each
//! stretch that has become full into a huge page. No core then waits for one to be found and cleared.
//! All of this is advice, and no harm comes if it is refused.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fs, ptr, thread};

use libc::{MADV_HUGEPAGE, MADV_NOHUGEPAGE, c_int, c_long, c_void};
use rustix::mm::{MapFlags, ProtFlags, mmap_anonymous};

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
/// Between two joins, so that a core that shares the CPU has its turn.
const REST: Duration = Duration::from_millis(1);
/// A join that is over sooner has found a huge page there already.
const LEAST_COPY_TIME: Duration = Duration::from_micros(50);
/// How long the allocator keeps an empty page, and that option's number, which the bindings lack.
const PURGE_DELAY_MILLIS: c_long = 100;
const PURGE_DELAY_OPTION: libmimalloc_sys::mi_option_t = 15;
/// Only some C libraries name it.
const MADV_COLLAPSE: c_int = 25;

static RESIDENT: AtomicUsize = AtomicUsize::new(0);

/// Starts the thread, which lasts as long as the process. What is allocated before may take huge pages.
pub fn start_keeper() {
    forbid_huge_pages();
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
    let mut joiner = has_huge_pages.then(Joiner::new).flatten();
    // The least that the heap has been since stretches were last chosen.
    let mut low_water = 0;
    loop {
        let end = Instant::now() + PERIOD;
        if let Some(joiner) = &mut joiner {
            joiner.work_until(end);
        }
        thread::sleep(end.saturating_duration_since(Instant::now()));
        return_free_pages();
        let resident = measure().unwrap_or(0);
        let growth = resident.saturating_sub(RESIDENT.swap(resident, Relaxed));
        if growth >= HUGE_PAGE {
            // The allocator asks for huge pages in each new arena.
            forbid_huge_pages();
        }
        low_water = resident.min(low_water);
        if let Some(joiner) = joiner.as_mut().filter(|joiner| joiner.chosen.is_empty())
            && resident - low_water >= HUGE_PAGE.max(resident / 32)
        {
            let spare = if resident >= LARGE_HEAP { resident / SPARE_DIVISOR } else { 0 };
            joiner.chosen = choose_fullest(spare);
            low_water = resident + joiner.chosen.iter().map(|(gap, _)| gap).sum::<usize>();
        }
    }
}

/// Whoever touches a stretch while it is being joined must wait, so that should be brief.
///
/// A virtual machine's host may back a page only at its first use, which takes milliseconds for a
/// huge one. So this thread first uses a huge page itself and frees it: the kernel hands out next
/// what was freed last.
struct Joiner {
    /// Stretches, and how many of their bytes were not resident.
    chosen: Vec<(usize, Range<usize>)>,
    /// A stretch that holds nothing.
    scratch: *mut c_void,
}

impl Joiner {
    fn new() -> Option<Self> {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: a fresh mapping overlaps nothing.
        let mapping =
            unsafe { mmap_anonymous(ptr::null_mut(), 2 * HUGE_PAGE, access, MapFlags::PRIVATE) };
        let scratch = mapping.ok()?.map_addr(|start| start.next_multiple_of(HUGE_PAGE));
        advise(&(scratch.addr()..scratch.addr() + HUGE_PAGE), MADV_HUGEPAGE);
        Some(Self { chosen: Vec::new(), scratch })
    }

    fn work_until(&mut self, end: Instant) {
        let mut has_used_page = true;
        while Instant::now() < end
            && let Some((gap, stretch)) = self.chosen.pop()
        {
            if has_used_page {
                self.prepare_page();
            }
            let start = Instant::now();
            if gap_in(&stretch) <= gap {
                join(stretch);
            }
            has_used_page = start.elapsed() >= LEAST_COPY_TIME;
        }
    }

    fn prepare_page(&self) {
        // SAFETY: the scratch stretch is mapped for good, and nothing else refers to it.
        unsafe {
            self.scratch.cast::<u8>().write_volatile(1);
            thread::sleep(REST);
            libc::madvise(self.scratch, HUGE_PAGE, libc::MADV_DONTNEED);
        }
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

/// The stretches that are nearly full, and as many others as `spare_bytes` can fill.
fn choose_fullest(mut spare_bytes: usize) -> Vec<(usize, Range<usize>)> {
    let all = arenas().into_iter().flat_map(stretches).map(|stretch| (gap_in(&stretch), stretch));
    let mut candidates: Vec<_> = all.filter(|(gap, _)| *gap <= HUGE_PAGE / 2).collect();
    candidates.sort_by_key(|(gap, _)| *gap);
    candidates.retain(|&(gap, _)| {
        let fits = gap <= spare_bytes.max(HUGE_PAGE / 16);
        spare_bytes = spare_bytes.saturating_sub(gap);
        fits
    });
    candidates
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

fn forbid_huge_pages() {
    arenas().iter().for_each(|arena| advise(arena, MADV_NOHUGEPAGE));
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
        let mut joiner = Joiner::new().unwrap();
        joiner.chosen = choose_fullest(0);
        joiner.chosen.retain(|(_, stretch)| stretch.start >= start && stretch.end <= end);
        assert!(joiner.chosen.len() >= 2);
        joiner.work_until(Instant::now() + Duration::from_secs(60));
        assert!(joiner.chosen.is_empty());
        assert!(block.iter().copied().eq(0..block.len() as u32));
        assert_eq!(gap_in(&(0..HUGE_PAGE)), HUGE_PAGE);
    }
}
