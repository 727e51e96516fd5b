//! The clients that have asked to see every command.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, RwLock};

use super::{Client, Server};
use crate::base::ids::ClientId;
use crate::base::lock::{read, write};

#[derive(Default)]
pub struct Monitors {
    clients: RwLock<Vec<Arc<Client>>>,
    has_any: AtomicBool,
}

impl Monitors {
    #[inline]
    pub fn has_any(&self) -> bool {
        self.has_any.load(SeqCst)
    }

    pub fn set(&self, client: &Arc<Client>, is_monitor: bool) {
        let mut clients = write(&self.clients);
        clients.retain(|other| other.id != client.id);
        clients.extend(is_monitor.then(|| Arc::clone(client)));
        self.has_any.store(!clients.is_empty(), SeqCst);
        client.status().is_monitor = is_monitor;
    }
}

impl Server {
    pub fn tell_monitors(&self, line: &[u8], except: Option<ClientId>) {
        for client in read(&self.monitors.clients).iter().filter(|client| Some(client.id) != except)
        {
            self.mail(client, |reply| reply.status(line));
        }
    }
}
