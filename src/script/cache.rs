//! The sources of the scripts that EVALSHA can name, shared by all cores.
//!
//! A use stamps a script with the count of insertions so far, which takes no lock. When the cache
//! is full an eighth of it goes at once, so that sorting costs little for each insertion: EVAL's
//! scripts before SCRIPT LOAD's, and among each the least recently used first.

use std::sync::atomic::{
    AtomicBool, AtomicU64, Ordering::Acquire, Ordering::Relaxed, Ordering::Release,
};
use std::sync::{Arc, Mutex};

use ahash::AHashMap;

use super::Flags;
use super::machine::Slot;
use crate::base::lock::lock;

/// About what the entry and the compiled form of the smallest script take.
const OVERHEAD_BYTES: usize = 1024;

/// A SHA-1 in lower-case hexadecimal.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Digest(pub [u8; 40]);

pub struct Script {
    pub digest: Digest,
    pub source: Box<[u8]>,
    pub flags: Option<Flags>,
    /// Where each interpreter keeps its compiled form.
    pub slot: Slot,
    /// It came by SCRIPT LOAD.
    pub is_loaded: AtomicBool,
    is_removed: AtomicBool,
    last_use: AtomicU64,
}

pub struct Cache {
    contents: Mutex<Contents>,
    capacity: usize,
    insertions: AtomicU64,
    /// Changes whenever scripts are removed.
    version: AtomicU64,
}

#[derive(Default)]
struct Contents {
    scripts: AHashMap<Digest, Arc<Script>>,
    bytes: usize,
}

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        let hash = sha1_smol::Sha1::from(bytes).digest().bytes();
        let nibble = |index: usize| (hash[index / 2] >> (4 - index % 2 * 4)) & 15;
        Self(std::array::from_fn(|index| b"0123456789abcdef"[usize::from(nibble(index))]))
    }

    pub fn parse(word: &[u8]) -> Option<Self> {
        let mut digest = Self(word.try_into().ok()?);
        digest.0.make_ascii_lowercase();
        Some(digest)
    }
}

impl Script {
    pub fn new(digest: Digest, source: &[u8], flags: Option<Flags>, slot: Slot) -> Self {
        let (is_loaded, is_removed, last_use) = Default::default();
        Self { digest, source: source.into(), flags, slot, is_loaded, is_removed, last_use }
    }

    pub fn is_removed(&self) -> bool {
        self.is_removed.load(Relaxed)
    }

    fn bytes(&self) -> usize {
        self.source.len() + OVERHEAD_BYTES
    }
}

impl Cache {
    pub fn new(capacity: usize) -> Self {
        Self { contents: Mutex::default(), capacity, insertions: 0.into(), version: 0.into() }
    }

    pub fn get(&self, digest: &Digest) -> Option<Arc<Script>> {
        lock(&self.contents).scripts.get(digest).cloned()
    }

    /// If another core has just added the same script, that one gives way.
    pub fn insert(&self, script: &Arc<Script>) {
        let mut contents = lock(&self.contents);
        if let Some(twin) = contents.scripts.get(&script.digest).cloned() {
            script.is_loaded.fetch_or(twin.is_loaded.load(Relaxed), Relaxed);
            contents.remove(&twin);
            self.version.fetch_add(1, Release);
        }
        if contents.bytes + script.bytes() > self.capacity {
            contents.shrink_to((self.capacity / 8 * 7).saturating_sub(script.bytes()));
            self.version.fetch_add(1, Release);
        }
        self.insertions.fetch_add(1, Relaxed);
        self.touch(script);
        contents.bytes += script.bytes();
        contents.scripts.insert(script.digest, script.clone());
    }

    #[inline]
    pub fn touch(&self, script: &Script) {
        let now = self.insertions.load(Relaxed);
        if script.last_use.load(Relaxed) != now {
            script.last_use.store(now, Relaxed);
        }
    }

    pub fn clear(&self) {
        let mut contents = lock(&self.contents);
        contents.scripts.values().for_each(|script| script.is_removed.store(true, Relaxed));
        *contents = Contents::default();
        self.version.fetch_add(1, Release);
    }

    #[inline]
    pub fn version(&self) -> u64 {
        self.version.load(Acquire)
    }

    /// How many scripts it has, and how many bytes they count for.
    pub fn size(&self) -> (usize, usize) {
        let contents = lock(&self.contents);
        (contents.scripts.len(), contents.bytes)
    }
}

impl Contents {
    fn shrink_to(&mut self, bytes: usize) {
        let mut victims: Vec<_> = self.scripts.values().cloned().collect();
        // The keys are read once, since other cores may change them meanwhile.
        victims.sort_by_cached_key(|script| {
            (script.is_loaded.load(Relaxed), script.last_use.load(Relaxed))
        });
        for victim in victims {
            if self.bytes <= bytes {
                break;
            }
            self.remove(&victim);
        }
    }

    fn remove(&mut self, script: &Script) {
        script.is_removed.store(true, Relaxed);
        self.scripts.remove(&script.digest);
        self.bytes -= script.bytes();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_cache_drops_the_least_recently_used_of_evals_scripts() {
        let cache = Cache::new(16 * (OVERHEAD_BYTES + 1));
        let script =
            |number: u8| Arc::new(Script::new(Digest::of(&[number]), &[number], None, Slot(0)));
        let scripts: Vec<_> = (0..100).map(script).collect();
        scripts[0].is_loaded.store(true, Relaxed);
        for script in &scripts {
            cache.insert(script);
            cache.touch(&scripts[1]);
            assert!(cache.size().0 <= 16);
        }
        let is_kept = |number: usize| cache.get(&scripts[number].digest).is_some();
        assert_eq!([0, 1, 2, 80, 95, 99].map(is_kept), [true, true, false, false, true, true]);
        assert!(scripts[2].is_removed());
    }
}
