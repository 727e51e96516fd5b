//! Keeps all clients' buffers together within `maxmemory-clients`, by closing the largest.
//!
//! Each core records its own clients' memory while there is a limit. The core whose record takes
//! the sum past it chooses the victims, among all cores' clients.

use std::cmp::Reverse;
use std::sync::Mutex;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

use super::{Client, Server};
use crate::base::lock::lock;
use crate::base::throttle::warn_sparingly;

#[derive(Default)]
pub struct ClientMemory {
    /// Below zero for a moment, if a client is evicted while its core records it.
    total: AtomicIsize,
    /// So that two cores do not each close a client for the same excess.
    evicting: Mutex<()>,
}

impl ClientMemory {
    pub fn total(&self) -> usize {
        self.total.load(Relaxed).max(0) as usize
    }

    pub fn record(&self, client: &Client, bytes: usize) {
        let before = client.memory.swap(bytes, Relaxed);
        if before != bytes {
            self.total.fetch_add(bytes as isize - before as isize, Relaxed);
        }
    }
}

impl Client {
    /// As last recorded, which is 0 without `maxmemory-clients`.
    pub fn recorded_memory(&self) -> usize {
        self.memory.load(Relaxed)
    }
}

impl Server {
    /// Closes clients until the rest are within `limit`, or are all exempt. Gives their count.
    #[cold]
    pub fn evict_clients(&self, limit: usize) -> usize {
        let _alone = lock(&self.client_memory.evicting);
        let sized = |client: std::sync::Arc<Client>| (client.recorded_memory(), client);
        let mut clients: Vec<_> = self.clients.all().into_iter().map(sized).collect();
        let mut total: usize = clients.iter().map(|(bytes, _)| bytes).sum();
        clients.retain(|(_, client)| {
            !client.modes.no_evict.is_on() && client.status().party == super::Party::Client
        });
        clients.sort_by_key(|&(bytes, _)| Reverse(bytes));
        let mut count = 0;
        for (bytes, client) in clients {
            if total <= limit {
                break;
            }
            total -= bytes;
            self.client_memory.record(&client, 0);
            if self.kill(&client) {
                let address = client.peer.address;
                warn_sparingly!("closing {address}, which holds {bytes} bytes: maxmemory-clients");
                count += 1;
            }
        }
        count
    }
}
