//! The clients that cache keys, and telling them which of those are stale.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Included, Unbounded};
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
    prefixes: BTreeMap<Box<[u8]>, BTreeSet<ClientId>>,
}

/// The options of CLIENT TRACKING.
#[derive(Clone, Default)]
pub struct Tracking {
    pub redirect: Option<ClientId>,
    /// It has some exactly if it is in broadcast mode.
    pub prefixes: BTreeSet<Box<[u8]>>,
    /// What those count for against the client's limit.
    pub prefix_bytes: usize,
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

    /// Lets `look` see a client's options, under the register's lock.
    pub fn inspect<T>(&self, client: ClientId, look: impl FnOnce(Option<&Tracking>) -> T) -> T {
        look(read(&self.0).clients.get(&client).map(|(_, tracking)| tracking))
    }

    pub fn of(&self, client: ClientId) -> Option<Tracking> {
        self.inspect(client, |tracking| tracking.cloned())
    }
}

impl Register {
    /// The prefixes that `key` starts with, longest first. The last prefix in order that is not
    /// past the key is one of them, or else none is longer than what it shares with the key.
    fn prefixes_of<'a>(&'a self, key: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        let mut rest = Some(key);
        std::iter::from_fn(move || {
            loop {
                let stem = rest?;
                let mut before = self.prefixes.range::<[u8], _>((Unbounded, Included(stem)));
                let (prefix, _) = before.next_back()?;
                if stem.starts_with(prefix) {
                    rest = prefix.split_last().map(|(_, shorter)| shorter);
                    return Some(&**prefix);
                }
                let shared = prefix.iter().zip(stem).take_while(|(one, other)| one == other);
                rest = Some(&stem[..shared.count()]);
            }
        })
    }
}

impl Server {
    /// Replaces the client's options, except that the prefixes which it has already stay.
    pub fn start_tracking(&self, client: &Arc<Client>, mut tracking: Tracking) {
        let register = &mut *write(&self.trackers.0);
        for prefix in &tracking.prefixes {
            register.prefixes.entry(prefix.clone()).or_default().insert(client.id);
        }
        if let Some((_, old)) = register.clients.remove(&client.id) {
            let added = std::mem::replace(&mut tracking.prefixes, old.prefixes);
            tracking.prefixes.extend(added);
        }
        register.clients.insert(client.id, (Arc::clone(client), tracking));
        self.shards.set_broadcasts(!register.prefixes.is_empty());
    }

    pub fn stop_tracking(&self, client: ClientId) {
        let register = &mut *write(&self.trackers.0);
        for prefix in register.clients.remove(&client).into_iter().flat_map(|(_, old)| old.prefixes)
        {
            if register
                .prefixes
                .get_mut(&prefix)
                .is_some_and(|all| all.remove(&client) && all.is_empty())
            {
                register.prefixes.remove(&prefix);
            }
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
        let mut changed = BTreeMap::<_, Vec<_>>::new();
        for key in invalidations.iter().filter(|key| key.has_changed).map(Invalidation::key) {
            register
                .prefixes_of(key)
                .for_each(|prefix| changed.entry(prefix).or_default().push(key));
        }
        for (prefix, mut keys) in changed {
            keys.sort_unstable();
            keys.dedup();
            let clients = register.prefixes[prefix].iter();
            for (client, tracking) in clients.filter_map(|&id| listener(id, true)) {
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
