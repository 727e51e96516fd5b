//! XINFO: the state of a stream, of its groups and of their consumers.

use super::errors::no_group;
use super::replies::{write_entries, write_entry};
use crate::command::table::tips::VARIES;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::resp::Reply;
use crate::value::Stream;
use crate::value::stream::{Consumer, Group, StreamId};

const KEY: &[Keys] = &[Keys::at(2, "RO access")];

pub const COMMANDS: &[Command] = &[Command::container(
    "xinfo",
    &[
        Command::new("xinfo|consumers", 4, consumers, "readonly", "@stream")
            .keys(KEY)
            .tips(VARIES)
            .help(
                "<key> <group>",
                "Lists the group's consumers, with how long each has been idle.",
            ),
        Command::new("xinfo|groups", 3, groups, "readonly", "@stream")
            .keys(KEY)
            .help("<key>", "Lists the stream's groups, with how far each has read."),
        Command::new("xinfo|stream", -3, stream, "readonly", "@stream").keys(KEY).help(
            "<key> [FULL [COUNT <count>]]",
            "Describes the stream. FULL adds its entries, groups and pending entries.",
        ),
        Command::help_row("xinfo|help", "@stream"),
    ],
)];

/// How many entries, and how many of each list of pending ones, FULL shows without a COUNT.
const DEFAULT_COUNT: usize = 10;
/// The pairs that `write_counters` writes.
const COUNTERS: usize = 7;

fn consumers(cx: &mut Context, mut args: Args) -> Result {
    let (key, name, now) = (args.key()?, args.bytes()?, cx.now().0);
    let stream = cx.keyspace.read::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    let group = stream.group(name).ok_or_else(|| no_group(key, name))?;
    let (reply, since) = (&mut *cx.reply, |time: i64| now.saturating_sub(time).max(0));
    reply.array(group.consumers().len());
    for (name, consumer) in group.consumers() {
        reply.map(4);
        reply.field("name").bulk(name);
        reply.field("pending").integer(consumer.pending_count());
        reply.field("idle").integer(since(consumer.seen_at));
        reply.field("inactive").integer(consumer.active_at.map_or(-1, since));
    }
    Ok(())
}

fn groups(cx: &mut Context, mut args: Args) -> Result {
    let stream = cx.keyspace.read::<Stream>(args.key()?)?.ok_or(Error::NO_SUCH_KEY)?;
    let reply = &mut *cx.reply;
    reply.array(stream.groups().len());
    for (name, group) in stream.groups() {
        reply.map(6);
        reply.field("name").bulk(name);
        reply.field("consumers").integer(group.consumers().len());
        reply.field("pending").integer(group.pending_count());
        write_progress(reply, stream, group);
    }
    Ok(())
}

fn stream(cx: &mut Context, mut args: Args) -> Result {
    let stream = cx.keyspace.read::<Stream>(args.key()?)?.ok_or(Error::NO_SUCH_KEY)?;
    let count = match args.len() {
        0 => None,
        1 if args.accept("full") => Some(DEFAULT_COUNT),
        3 if args.accept("full") && args.accept("count") => Some(match args.integer()? {
            ..0 => DEFAULT_COUNT,
            0 => usize::MAX,
            count => count as usize,
        }),
        _ => return Err(Error::subcommand_usage(args.request())),
    };
    match count {
        None => write_brief(cx.reply, stream),
        Some(count) => write_full(cx.reply, stream, count),
    }
    Ok(())
}

fn write_brief(reply: &mut Reply, stream: &Stream) {
    let all = || stream.range(StreamId::MIN, StreamId::MAX);
    reply.map(COUNTERS + 3);
    write_counters(reply, stream);
    reply.field("groups").integer(stream.groups().len());
    for (name, entry) in [("first-entry", all().next()), ("last-entry", all().next_back())] {
        match entry {
            Some(entry) => write_entry(reply.field(name), entry.id, Some(entry.fields)),
            None => reply.field(name).null(),
        }
    }
}

fn write_full(reply: &mut Reply, stream: &Stream, count: usize) {
    reply.map(COUNTERS + 2);
    write_counters(reply, stream);
    write_entries(reply.field("entries"), stream.range(StreamId::MIN, StreamId::MAX).take(count));
    reply.field("groups").array(stream.groups().len());
    for (name, group) in stream.groups() {
        reply.map(7);
        reply.field("name").bulk(name);
        write_progress(reply, stream, group);
        reply.field("pel-count").integer(group.pending_count());
        reply.field("pending").array(group.pending_count().min(count));
        for (id, pending) in group.pending_range(StreamId::MIN, StreamId::MAX).take(count) {
            reply.array(4);
            reply.bulk(id.text());
            reply.bulk(pending.consumer());
            reply.integer(pending.delivered_at);
            reply.integer(pending.deliveries);
        }
        reply.field("consumers").array(group.consumers().len());
        for (name, consumer) in group.consumers() {
            write_consumer(reply, group, name, consumer, count);
        }
    }
}

fn write_consumer(
    reply: &mut Reply,
    group: &Group,
    name: &[u8],
    consumer: &Consumer,
    count: usize,
) {
    reply.map(5);
    reply.field("name").bulk(name);
    reply.field("seen-time").integer(consumer.seen_at);
    reply.field("active-time").integer(consumer.active_at.unwrap_or(-1));
    reply.field("pel-count").integer(consumer.pending_count());
    reply.field("pending").array(consumer.pending_count().min(count));
    for (id, pending) in group.pending_range_of(name, StreamId::MIN, StreamId::MAX).take(count) {
        reply.array(3);
        reply.bulk(id.text());
        reply.integer(pending.delivered_at);
        reply.integer(pending.deliveries);
    }
}

fn write_counters(reply: &mut Reply, stream: &Stream) {
    reply.field("length").integer(stream.len());
    reply.field("radix-tree-keys").integer(stream.nodes().len());
    reply.field("radix-tree-nodes").integer(stream.index_node_count());
    reply.field("last-generated-id").bulk(stream.last_id().text());
    reply.field("max-deleted-entry-id").bulk(stream.max_deleted_id().text());
    reply.field("entries-added").integer(stream.entries_added() as i64);
    reply.field("recorded-first-entry-id").bulk(stream.first_id().text());
}

fn write_progress(reply: &mut Reply, stream: &Stream, group: &Group) {
    let progress = group.progress();
    reply.field("last-delivered-id").bulk(progress.last_delivered.text());
    let read = progress.entries_read.map(|read| read as i64);
    for (name, number) in [("entries-read", read), ("lag", stream.lag(group))] {
        match number {
            Some(number) => reply.field(name).integer(number),
            None => reply.field(name).null(),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::command::stream::tests::{entries, fill_with_group};
    use crate::testing::{Answer, NULL, error, on_any_shards};

    fn field(map: &Answer, name: &str) -> Answer {
        map.items().chunks(2).find(|pair| pair[0] == name.into()).expect(name)[1].clone()
    }

    #[test]
    fn a_stream_tells_its_ends_and_its_history() {
        on_any_shards(|client| {
            client.expect("XINFO STREAM a", error("ERR no such key"));
            fill_with_group(client, "a", 4);
            client.expect("XDEL a 4", 1);
            let info = client.call("XINFO STREAM a");
            assert_eq!(
                ["length", "entries-added"].map(|name| field(&info, name).integer()),
                [3, 4]
            );
            assert_eq!(field(&info, "max-deleted-entry-id"), "4-0".into());
            let ends = ["first-entry", "last-entry"].map(|name| field(&info, name));
            assert_eq!(Answer::from(ends), entries([1, 3]));
        });
    }

    #[test]
    fn groups_tell_their_lag_and_consumers_their_activity() {
        on_any_shards(|client| {
            fill_with_group(client, "a", 4);
            client.call("XREADGROUP GROUP g ann COUNT 1 NOACK STREAMS a >");
            assert_eq!(field(&client.call("XINFO GROUPS a").items()[0], "lag"), 3.into());
            client.expect("XDEL a 3", 1);
            assert_eq!(field(&client.call("XINFO GROUPS a").items()[0], "lag"), NULL);
            let ann = client.call("XINFO CONSUMERS a g").items().remove(0);
            assert_eq!([field(&ann, "name"), field(&ann, "inactive")], ["ann".into(), (-1).into()]);
        });
    }

    #[test]
    fn the_count_limits_every_list_of_the_full_form() {
        on_any_shards(|client| {
            fill_with_group(client, "a", 12);
            client.call("XREADGROUP GROUP g ann STREAMS a >");
            for (option, expected) in [("", 10), ("COUNT 2", 2), ("COUNT 0", 12)] {
                let info = client.call(&format!("XINFO STREAM a FULL {option}"));
                let group = field(&info, "groups").items().remove(0);
                let ann = field(&group, "consumers").items().remove(0);
                let lists =
                    [field(&info, "entries"), field(&group, "pending"), field(&ann, "pending")];
                assert_eq!(lists.map(|list| list.items().len()), [expected; 3]);
            }
        });
    }
}
