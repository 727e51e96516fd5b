//! Listing and acknowledging the entries that a group has delivered.

use smallvec::SmallVec;

use super::errors::no_key_or_group;
use super::groups::existing;
use super::ids;
use crate::command::table::tips::VARIES;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::resp::Reply;
use crate::value::Stream;
use crate::value::stream::{Group, Pending, StreamId};

pub const COMMANDS: &[Command] = &[
    Command::new("xack", -4, xack, "write fast", "@stream").keys(&[Keys::at(1, "RW update")]),
    Command::new("xpending", -3, xpending, "readonly", "@stream")
        .keys(&[Keys::at(1, "RO access")])
        .tips(VARIES),
];

/// What the long form of XPENDING asks for.
struct Query<'a> {
    min_idle: i64,
    start: StreamId,
    end: StreamId,
    count: usize,
    consumer: Option<&'a [u8]>,
}

fn xack(cx: &mut Context, mut args: Args) -> Result {
    let (key, group) = (args.key()?, args.bytes()?);
    let stream = cx.keyspace.write::<Stream>(key)?;
    let Some(mut stream) = stream.filter(|stream| stream.group(group).is_some()) else {
        cx.reply.integer(0);
        return Ok(());
    };
    let ids: SmallVec<[StreamId; 8]> = args.map(ids::plain).collect::<Result<_>>()?;
    cx.reply.integer(stream.change_quietly(|stream| {
        let mut group = existing(stream, group);
        ids.iter().filter(|id| group.acknowledge(**id)).count()
    }));
    Ok(())
}

fn xpending(cx: &mut Context, mut args: Args) -> Result {
    let (key, name, now) = (args.key()?, args.bytes()?, cx.now().0);
    let query = (!args.is_empty()).then(|| Query::parse(args)).transpose()?;
    let group = cx.keyspace.read::<Stream>(key)?.and_then(|stream| stream.group(name));
    let group = group.ok_or_else(|| no_key_or_group(key, name, ""))?;
    match query {
        None => write_summary(cx.reply, group),
        Some(query @ Query { start, end, consumer: Some(consumer), .. }) => {
            query.write(cx.reply, group.pending_range_of(consumer, start, end), now);
        }
        Some(query) => query.write(cx.reply, group.pending_range(query.start, query.end), now),
    }
    Ok(())
}

fn write_summary(reply: &mut Reply, group: &Group) {
    let ids = || group.pending_range(StreamId::MIN, StreamId::MAX).map(|(id, _)| id.text());
    reply.array(4);
    reply.integer(group.pending_count());
    reply.bulk_or_null(ids().next());
    reply.bulk_or_null(ids().next_back());
    if group.pending_count() == 0 {
        return reply.null_array();
    }
    let owners = || group.consumers().filter(|(_, consumer)| consumer.pending_count() > 0);
    reply.array(owners().count());
    for (name, consumer) in owners() {
        reply.array(2);
        reply.bulk(name);
        reply.bulk_integer(consumer.pending_count());
    }
}

impl<'a> Query<'a> {
    /// As in Redis, a few words after the consumer's name are ignored.
    fn parse(mut args: Args<'a>) -> Result<Self> {
        if !(3..=6).contains(&args.len()) {
            return Err(Error::SYNTAX);
        }
        let min_idle = if args.accept("idle") { args.integer()? } else { 0 };
        let (start, end, count) = (args.bytes()?, args.bytes()?, args.integer()?.max(0) as usize);
        let (start, end) = (ids::start(start)?, ids::end(end)?);
        Ok(Self { min_idle, start, end, count, consumer: args.next() })
    }

    fn write<'g>(
        &self,
        reply: &mut Reply,
        range: impl Iterator<Item = (StreamId, &'g Pending)>,
        now: i64,
    ) {
        let (array, mut count) = (reply.open_array(), 0);
        let idle = range.filter(|(_, pending)| pending.idle(now) >= self.min_idle);
        for (id, pending) in idle.take(self.count) {
            reply.array(4);
            reply.bulk(id.text());
            reply.bulk(pending.consumer());
            reply.integer(pending.idle(now));
            reply.integer(pending.deliveries);
            count += 1;
        }
        reply.close_array(array, count);
    }
}

#[cfg(test)]
mod tests {
    use crate::command::stream::tests::{fill_with_group, pending};
    use crate::testing::{Answer, NULL, error, on_any_shards};

    #[test]
    fn the_summary_follows_deliveries_and_acknowledgements() {
        on_any_shards(|client| {
            client.expect("XPENDING a g", error("NOGROUP No such key 'a' or consumer group 'g'"));
            fill_with_group(client, "a", 4);
            client.expect("XPENDING a g", [0.into(), NULL, NULL, NULL]);
            client.call("XREADGROUP GROUP g bob COUNT 1 STREAMS a >");
            client.call("XREADGROUP GROUP g ann STREAMS a >");
            client.expect("XACK a g 4 4 9", 1);
            let owners = Answer::from([["ann", "2"], ["bob", "1"]]);
            client.expect("XPENDING a g", [3.into(), "1-0".into(), "3-0".into(), owners]);
        });
    }

    #[test]
    fn a_listing_is_narrowed_by_id_owner_and_idle_time() {
        on_any_shards(|client| {
            fill_with_group(client, "a", 3);
            client.call("XREADGROUP GROUP g ann STREAMS a >");
            client.call("XCLAIM a g bob 0 2 IDLE 9000000");
            assert_eq!(pending(client, "a g (1 + 9"), ["2-0 bob 2", "3-0 ann 1"]);
            assert_eq!(pending(client, "a g - + 1 ann"), ["1-0 ann 1"]);
            assert_eq!(pending(client, "a g IDLE 8000000 - + 1"), ["2-0 bob 2"]);
            assert!(pending(client, "a g - + 9 nobody").is_empty());
        });
    }
}
