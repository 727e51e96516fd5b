//! The addresses of nodes that announce a name. Looking one up can take long, so a thread does it.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex, mpsc};

use crate::base::helper;
use crate::base::limits::MAX_CLUSTER_NODES;
use crate::base::lock::lock;

#[derive(Default)]
pub struct Names {
    known: Arc<Mutex<HashMap<String, Entry>>>,
    /// The thread starts with the first name.
    questions: Option<mpsc::SyncSender<String>>,
}

#[derive(Default)]
struct Entry {
    ip: Option<IpAddr>,
    is_asked: bool,
}

impl Names {
    /// Gives the last answer, and asks again for the next try at a link, since a node that is
    /// restarted under its name often has a new address.
    pub fn look_up(&mut self, host: &str) -> Option<IpAddr> {
        if let Ok(ip) = host.parse() {
            return Some(ip);
        }
        self.questions = self.questions.take().or_else(|| self.start());
        let mut known = lock(&self.known);
        if known.len() > MAX_CLUSTER_NODES {
            known.clear();
        }
        let entry = known.entry(host.into()).or_default();
        entry.is_asked = entry.is_asked || self.questions.as_ref()?.try_send(host.into()).is_ok();
        entry.ip
    }

    fn start(&self) -> Option<mpsc::SyncSender<String>> {
        let (questions, hosts) = mpsc::sync_channel::<String>(MAX_CLUSTER_NODES);
        let known = Arc::clone(&self.known);
        let answer = move |host: String| {
            let found = (host.as_str(), 0).to_socket_addrs().ok();
            let ip = found.and_then(|all| all.min_by_key(SocketAddr::is_ipv6)).map(|it| it.ip());
            lock(&known).insert(host, Entry { ip, is_asked: false });
        };
        helper::spawn("bus-names", move || hosts.into_iter().for_each(answer)).ok()?;
        Some(questions)
    }
}
