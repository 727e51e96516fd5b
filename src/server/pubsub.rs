//! Who is subscribed to what, in one register for all cores.
//!
//! A publisher writes to the subscribers' mailboxes under the read lock, and a subscription changes
//! under the write lock. So a subscription holds everywhere as soon as it is made, and nothing is
//! added to a mailbox once it has been ended.

use std::collections::BTreeMap;
use std::sync::{Arc, RwLock};

use ahash::HashMap;

use super::{Client, Server};
use crate::base::glob;
use crate::base::ids::ClientId;
use crate::base::lock::{read, write};
use crate::resp::Reply;

/// The three kinds of subscription, which have separate names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    ShardChannel,
}

type Subscribers = BTreeMap<ClientId, Arc<Client>>;

#[derive(Default)]
pub struct Subscriptions(RwLock<[HashMap<Box<[u8]>, Subscribers>; 3]>);

impl Topic {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::ShardChannel];
}

impl Subscriptions {
    pub fn add(&self, topic: Topic, name: &[u8], client: &Arc<Client>) {
        write(&self.0)[topic as usize]
            .entry(name.into())
            .or_default()
            .insert(client.id, Arc::clone(client));
    }

    pub fn remove(&self, topic: Topic, name: &[u8], client: ClientId) {
        let names = &mut write(&self.0)[topic as usize];
        let Some(subscribers) = names.get_mut(name) else { return };
        subscribers.remove(&client);
        if subscribers.is_empty() {
            names.remove(name);
        }
        if names.len() < names.capacity() / 8 {
            names.shrink_to_fit();
        }
    }

    /// Calls back with each name that has a subscriber.
    pub fn for_each_name(&self, topic: Topic, visit: impl FnMut(&[u8])) {
        read(&self.0)[topic as usize].keys().map(|name| &**name).for_each(visit);
    }

    /// The clients that are subscribed to any of the chosen names.
    pub fn subscribers_where(&self, is_chosen: impl Fn(Topic, &[u8]) -> bool) -> Vec<Arc<Client>> {
        let mut found = Subscribers::new();
        for (topic, names) in Topic::ALL.into_iter().zip(&*read(&self.0)) {
            let chosen = names.iter().filter(|(name, _)| is_chosen(topic, name));
            chosen.for_each(|(_, subscribers)| found.extend(subscribers.clone()));
        }
        found.into_values().collect()
    }

    pub fn name_count(&self, topic: Topic) -> usize {
        read(&self.0)[topic as usize].len()
    }

    pub fn subscriber_count(&self, topic: Topic, name: &[u8]) -> usize {
        read(&self.0)[topic as usize].get(name).map_or(0, BTreeMap::len)
    }
}

impl Server {
    /// Publishes on a channel or a shard channel, and returns the count of deliveries.
    pub fn publish(&self, topic: Topic, channel: &[u8], message: &[u8]) -> usize {
        let register = read(&self.subscriptions.0);
        let kind: &[u8] = if topic == Topic::Channel { b"message" } else { b"smessage" };
        let direct = register[topic as usize].get(channel);
        let mut count = direct.map_or(0, |all| self.deliver(all, &[kind, channel, message]));
        if topic == Topic::Channel {
            for (pattern, all) in &register[Topic::Pattern as usize] {
                if glob::matches(pattern, channel) {
                    count += self.deliver(all, &[b"pmessage", pattern, channel, message]);
                }
            }
        }
        count
    }

    fn deliver(&self, subscribers: &Subscribers, words: &[&[u8]]) -> usize {
        let mut body = Reply::default();
        words.iter().for_each(|word| body.bulk(word));
        for client in subscribers.values() {
            self.mail(client, |reply| {
                reply.push(words.len());
                reply.raw(body.bytes());
            });
        }
        subscribers.len()
    }
}
