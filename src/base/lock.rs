//! Locking without poison.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// A panic ends the process, so a poisoned mutex is never seen.
#[inline]
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
