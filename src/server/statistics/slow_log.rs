//! The most recent calls that took long, on whichever core.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use crate::base::lock::lock;

#[derive(Default)]
pub struct SlowLog(Mutex<Entries>);

pub struct SlowCall {
    /// Since the Unix epoch.
    pub second: u64,
    pub micros: u64,
    /// Already cut short, and without secrets.
    pub words: Vec<Vec<u8>>,
    pub client_address: String,
    pub client_name: Vec<u8>,
}

#[derive(Default)]
struct Entries {
    newest_first: VecDeque<(u64, Arc<SlowCall>)>,
    next_id: u64,
}

impl SlowLog {
    /// Drops the oldest calls past `max_len`.
    pub fn add(&self, call: SlowCall, max_len: usize) {
        let Entries { newest_first, next_id } = &mut *lock(&self.0);
        newest_first.push_front((*next_id, Arc::new(call)));
        newest_first.truncate(max_len);
        *next_id += 1;
    }

    /// Calls with their ids, the newest first.
    pub fn newest(&self, count: usize) -> Vec<(u64, Arc<SlowCall>)> {
        lock(&self.0).newest_first.iter().take(count).cloned().collect()
    }

    pub fn len(&self) -> usize {
        lock(&self.0).newest_first.len()
    }

    /// Ids go on from where they were.
    pub fn clear(&self) {
        lock(&self.0).newest_first = VecDeque::new();
    }
}
