//! Beginning and ending subscriptions. Each name gets a reply of its own.

use std::collections::BTreeSet;

use crate::base::memory::within_cap;
use crate::base::slot::Slot;
use crate::command::{Args, Command, Context, Error, Keys, Result, Session};
use crate::keyspace::Routing;
use crate::server::{Server, Topic};

/// What a subscription costs besides two copies of its name, roughly.
const OVERHEAD_BYTES: usize = 128;
const CHANNELS: &[Keys] = &[Keys::at(1, "not_key").through(-1, 1)];

pub const COMMANDS: &[Command] = &[
    row("psubscribe", -2, |cx, args| subscribe(cx, args, Topic::Pattern, "psubscribe")),
    row("punsubscribe", -1, |cx, args| unsubscribe(cx, args, Topic::Pattern, "punsubscribe")),
    row("ssubscribe", -2, |cx, args| subscribe(cx, args, Topic::ShardChannel, "ssubscribe"))
        .channels(CHANNELS),
    row("subscribe", -2, |cx, args| subscribe(cx, args, Topic::Channel, "subscribe")),
    row("sunsubscribe", -1, |cx, args| unsubscribe(cx, args, Topic::ShardChannel, "sunsubscribe"))
        .channels(CHANNELS),
    row("unsubscribe", -1, |cx, args| unsubscribe(cx, args, Topic::Channel, "unsubscribe")),
];

const fn row(
    name: &'static str,
    arity: isize,
    handler: fn(&mut Context, Args) -> Result,
) -> Command {
    Command::new(name, arity, handler, "pubsub noscript loading stale", "").serves_subscribers()
}

fn subscribe(cx: &mut Context, names: Args, topic: Topic, verb: &str) -> Result {
    if topic == Topic::ShardChannel && !cx.may_block() {
        return Err(Error::new("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    let (server, settings) = (cx.server, cx.settings().clone());
    let session = cx.session()?;
    let before = session.subscriptions.as_ref().map_or(0, |subscriptions| subscriptions.bytes);
    if before + names.clone().map(cost).sum::<usize>()
        > within_cap(settings.client_query_buffer_limit)
    {
        return Err(Error::new("ERR the subscriptions exceed client-query-buffer-limit"));
    }
    session.client.mailbox.set_limit(settings.client_output_buffer_limit.pubsub.hard);
    for name in names {
        let session = cx.session()?;
        let subscriptions = session.subscriptions.get_or_insert_default();
        if subscriptions.names[topic as usize].insert(name.into()) {
            subscriptions.bytes += cost(name);
            server.subscriptions.add(topic, name, &session.client);
        }
        publish_counts(session);
        acknowledge(cx, topic, verb, Some(name))?;
    }
    Ok(())
}

fn unsubscribe(cx: &mut Context, names: Args, topic: Topic, verb: &str) -> Result {
    let (server, subscriptions) = (cx.server, cx.session()?.subscriptions.as_ref());
    let names: Vec<Box<[u8]>> = match subscriptions {
        Some(subscriptions) if names.is_empty() => {
            subscriptions.names[topic as usize].iter().cloned().collect()
        }
        _ => names.map(Box::from).collect(),
    };
    for name in &names {
        cx.session()?.leave(topic, name, server);
        cx.flush_mail();
        acknowledge(cx, topic, verb, Some(name))?;
    }
    if names.is_empty() { acknowledge(cx, topic, verb, None) } else { Ok(()) }
}

impl Session {
    /// Ends the subscriptions to shard channels whose slots this node no longer serves, and says so.
    pub fn leave_foreign_channels(&mut self, routing: &Routing, server: &Server) {
        let Some(subscriptions) = &mut self.subscriptions else { return };
        if std::mem::replace(&mut subscriptions.routing, routing.number) == routing.number {
            return;
        }
        let (routes, names) = (&routing.routes, &subscriptions.names[Topic::ShardChannel as usize]);
        let is_served = |slot| {
            routes.is_own(slot) || routes.is_copied(slot) || routes.importing.contains(&slot)
        };
        let mut count = names.len();
        let foreign: Vec<_> =
            names.iter().filter(|name| !is_served(Slot::of(name))).cloned().collect();
        for name in foreign {
            self.leave(Topic::ShardChannel, &name, server);
            count -= 1;
            server.mail(&self.client, |reply| {
                reply.push(3);
                reply.bulk("sunsubscribe");
                reply.bulk(name);
                reply.integer(count);
            });
        }
    }

    fn leave(&mut self, topic: Topic, name: &[u8], server: &Server) {
        if let Some(subscriptions) = &mut self.subscriptions
            && subscriptions.names[topic as usize].remove(name)
        {
            subscriptions.bytes -= cost(name);
            server.subscriptions.remove(topic, name, self.client.id);
        }
        if self.subscriptions.take_if(|subscriptions| subscriptions.bytes == 0).is_some() {
            self.client.mailbox.set_limit(0);
        }
        publish_counts(self);
    }
}

fn acknowledge(cx: &mut Context, topic: Topic, verb: &str, name: Option<&[u8]>) -> Result {
    let [channels, patterns, shard_channels] = cx.session()?.client.status().subscriptions;
    cx.reply.push(3);
    cx.reply.bulk(verb);
    cx.reply.bulk_or_null(name);
    cx.reply.integer(if topic == Topic::ShardChannel {
        shard_channels
    } else {
        channels + patterns
    });
    Ok(())
}

fn cost(name: &[u8]) -> usize {
    2 * name.len() + OVERHEAD_BYTES
}

fn publish_counts(session: &Session) {
    let names = session.subscriptions.as_ref().map(|subscriptions| subscriptions.names.each_ref());
    session.client.status().subscriptions = names.map_or([0; 3], |names| names.map(BTreeSet::len));
}
