//! The sessions that clients may resume, on any core.

use std::collections::{HashMap, VecDeque};
use std::fmt;
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use rustls::server::StoresServerSessions;

use crate::base::limits::{MAX_TLS_SESSION_BYTES, MAX_TLS_SESSIONS};
use crate::base::lock::lock;
use crate::config::Settings;

pub struct Sessions {
    capacity: usize,
    lifetime: Duration,
    cache: Mutex<Cache>,
}

#[derive(Default)]
struct Cache {
    by_id: HashMap<Vec<u8>, Vec<u8>>,
    /// Oldest first. It still has those that were taken.
    arrivals: VecDeque<(Instant, Vec<u8>)>,
}

impl Sessions {
    pub fn new(settings: &Settings) -> Self {
        let size = settings.tls_session_cache_size;
        Self {
            capacity: if size == 0 { MAX_TLS_SESSIONS } else { size },
            lifetime: Duration::from_secs(settings.tls_session_cache_timeout),
            cache: Mutex::default(),
        }
    }

    /// The cache, without what is too old or too much.
    fn current(&self, now: Instant) -> MutexGuard<'_, Cache> {
        let mut guard = lock(&self.cache);
        let Cache { by_id, arrivals } = &mut *guard;
        while let Some((arrival, id)) = arrivals.front()
            && (arrivals.len() > self.capacity || now - *arrival >= self.lifetime)
        {
            by_id.remove(id);
            arrivals.pop_front();
        }
        guard
    }
}

impl StoresServerSessions for Sessions {
    fn put(&self, id: Vec<u8>, session: Vec<u8>) -> bool {
        let (now, fits) = (Instant::now(), session.len() <= MAX_TLS_SESSION_BYTES);
        if fits {
            let mut cache = self.current(now);
            cache.arrivals.push_back((now, id.clone()));
            cache.by_id.insert(id, session);
        }
        fits
    }

    fn get(&self, id: &[u8]) -> Option<Vec<u8>> {
        self.current(Instant::now()).by_id.get(id).cloned()
    }

    fn take(&self, id: &[u8]) -> Option<Vec<u8>> {
        self.current(Instant::now()).by_id.remove(id)
    }

    fn can_cache(&self) -> bool {
        true
    }
}

/// Sessions hold secrets.
impl fmt::Debug for Sessions {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Sessions").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cache_is_bounded_in_count_size_and_age() {
        let sessions =
            Sessions::new(&Settings { tls_session_cache_size: 3, ..Settings::default() });
        (0..4).for_each(|id| assert!(sessions.put(vec![id], vec![id])));
        assert!(!sessions.put(vec![9], vec![0; MAX_TLS_SESSION_BYTES + 1]));
        assert_eq!(sessions.take(&[2]), Some(vec![2]));
        let kept: Vec<_> = (0..10).filter_map(|id| sessions.get(&[id])).collect();
        assert_eq!(kept, [[1], [3]]);
        assert!(sessions.current(Instant::now() + sessions.lifetime).by_id.is_empty());
    }
}
