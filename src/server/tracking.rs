//! The clients that cache keys, and telling them which of those are stale.

use std::collections::BTreeSet;
use std::sync::{Arc, RwLock};

use ahash::HashMap;

use super::{Client, Server};
use crate::base::ids::ClientId;
use crate::base::lock::{read, write};
use crate::keyspace::Invalidation;
use crate::resp::Reply;

#[derive(Default)]
pub struct Trackers(RwLock<Register>);

#[derive(Default)]
struct Register {
    clients: HashMap<ClientId, (Arc<Client>, Tracking)>,
    /// The clients in broadcast mode, by prefix.
    prefixes: HashMap<Box<[u8]>, BTreeSet<ClientId>>,
}

/// The options of CLIENT TRACKING.
#[derive(Clone, Default)]
pub struct Tracking {
    pub redirect: Option<ClientId>,
    /// It has some exactly if it is in broadcast mode.
    pub prefixes: BTreeSet<Box<[u8]>>,
    pub opts_in: bool,
    pub opts_out: bool,
    pub skips_own_changes: bool,
}

impl Trackers {
    /// The count of clients, and of distinct prefixes.
    pub fn counts(&self) -> (usize, usize) {
        let register = read(&self.0);
        (register.clients.len(), register.prefixes.len())
    }

    pub fn of(&self, client: ClientId) -> Option<Tracking> {
        read(&self.0).clients.get(&client).map(|(_, tracking)| tracking.clone())
    }
}

impl Server {
    pub fn set_tracking(&self, client: &Arc<Client>, tracking: Option<Tracking>) {
        let register = &mut *write(&self.trackers.0);
        for prefix in
            register.clients.remove(&client.id).into_iter().flat_map(|(_, old)| old.prefixes)
        {
            if register
                .prefixes
                .get_mut(&prefix)
                .is_some_and(|all| all.remove(&client.id) && all.is_empty())
            {
                register.prefixes.remove(&prefix);
            }
        }
        if let Some(tracking) = tracking {
            for prefix in &tracking.prefixes {
                register.prefixes.entry(prefix.clone()).or_default().insert(client.id);
            }
            register.clients.insert(client.id, (Arc::clone(client), tracking));
        }
        self.shards.set_broadcasts(!register.prefixes.is_empty());
    }

    /// `author` is the client whose command made the changes, if one did.
    pub fn invalidate(&self, invalidations: &[Invalidation], author: Option<ClientId>) {
        let register = read(&self.trackers.0);
        let listener = |id: ClientId, has_changed: bool| {
            let is_own = has_changed && Some(id) == author;
            register
                .clients
                .get(&id)
                .filter(|(_, tracking)| !(is_own && tracking.skips_own_changes))
        };
        for invalidation in invalidations {
            let readers =
                invalidation.readers().filter_map(|id| listener(id, invalidation.has_changed));
            for (client, tracking) in readers.filter(|(_, tracking)| tracking.prefixes.is_empty()) {
                self.send_invalidation(client, tracking, Some(&[invalidation.key()]));
            }
        }
        for (prefix, clients) in &register.prefixes {
            let changed = invalidations.iter().filter(|key| key.has_changed).map(Invalidation::key);
            let mut keys: Vec<_> = changed.filter(|key| key.starts_with(prefix)).collect();
            keys.sort_unstable();
            keys.dedup();
            for (client, tracking) in
                clients.iter().filter(|_| !keys.is_empty()).filter_map(|&id| listener(id, true))
            {
                self.send_invalidation(client, tracking, Some(&keys));
            }
        }
    }

    pub fn invalidate_all(&self) {
        for (client, tracking) in read(&self.trackers.0).clients.values() {
            self.send_invalidation(client, tracking, None);
        }
    }

    /// In RESP2 there is no way to tell a client, unless it has redirected to a subscriber.
    fn send_invalidation(&self, client: &Client, tracking: &Tracking, keys: Option<&[&[u8]]>) {
        let target = tracking.redirect.map(|id| self.clients.get(id).ok_or(id)).transpose();
        let Ok(target) = target.inspect_err(|&id| self.report_broken_redirect(client, id)) else {
            return;
        };
        self.mail(target.as_deref().unwrap_or(client), |reply: &mut Reply| {
            let is_subscriber =
                target.as_ref().is_some_and(|target| target.status().is_subscribed());
            let heading: &[&str] = match (reply.is_resp3(), is_subscriber) {
                (true, _) => &["invalidate"],
                (false, true) => &["message", "__redis__:invalidate"],
                (false, false) => return,
            };
            reply.push(heading.len() + 1);
            heading.iter().for_each(|word| reply.bulk(word));
            let Some(keys) = keys else { return reply.null() };
            reply.array(keys.len());
            keys.iter().for_each(|key| reply.bulk(key));
        });
    }

    fn report_broken_redirect(&self, client: &Client, target: ClientId) {
        client.status().has_broken_redirect = true;
        self.mail(client, |reply| {
            if reply.is_resp3() {
                reply.push(2);
                reply.bulk("tracking-redir-broken");
                reply.integer(target.0);
            }
        });
    }
}
