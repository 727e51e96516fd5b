//! XGROUP: making and removing consumer groups and their consumers.

use super::errors::no_group;
use super::ids;
use crate::base::clock::Timestamp;
use crate::command::table::AddsKeys;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::keyspace::{Keyspace, Outcome, Writer};
use crate::value::Stream;
use crate::value::stream::{GroupMut, Progress, Reader};

const INSERT: &[Keys] = &[Keys::at(2, "RW insert")];
const DELETE: &[Keys] = &[Keys::at(2, "RW delete")];

pub const COMMANDS: &[Command] = &[Command::container(
    "xgroup",
    &[
        Command::new("xgroup|create", -5, create, "write denyoom", "@stream").keys(INSERT).help(
            "<key> <group> <id|$> [MKSTREAM] [ENTRIESREAD <count>]",
            "Starts a group that reads on from the id. MKSTREAM makes the stream if it is missing.",
        ),
        Command::new("xgroup|createconsumer", 5, createconsumer, "write denyoom", "@stream")
            .keys(INSERT)
            .adds_keys(AddsKeys::No)
            .help("<key> <group> <consumer>", "Adds a consumer to the group."),
        Command::new("xgroup|delconsumer", 5, delconsumer, "write", "@stream")
            .keys(DELETE)
            .help("<key> <group> <consumer>", "Drops a consumer and all that is pending for it."),
        Command::new("xgroup|destroy", 4, destroy, "write", "@stream")
            .keys(DELETE)
            .help("<key> <group>", "Drops the group, its consumers and its pending entries."),
        Command::new("xgroup|setid", -5, setid, "write", "@stream")
            .keys(&[Keys::at(2, "RW update")])
            .help(
                "<key> <group> <id|$> [ENTRIESREAD <count>]",
                "Moves the group, so that it reads on from the id.",
            ),
        Command::help_row("xgroup|help", "@stream"),
    ],
)];

const KEY_REQUIRED: Error = Error::new(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to \
    use the MKSTREAM option to create an empty stream automatically.",
);

#[derive(Default)]
struct Options {
    makes_stream: bool,
    entries_read: Option<u64>,
}

/// Runs `act` as a consumer of a group that exists. The consumer is created if it is new, which
/// is the only part of this that Redis announces.
pub(super) fn act_as_consumer<R: Outcome>(
    stream: &mut Writer<Stream>,
    group: &[u8],
    consumer: &[u8],
    now: Timestamp,
    act: impl FnOnce(&mut Reader) -> R,
) -> R {
    add_consumer(stream, group, consumer, now);
    stream.change_quietly(|stream| act(&mut existing(stream, group).reader(consumer, now.0)))
}

/// A group that the command has already found.
pub(super) fn existing<'a>(stream: &'a mut Stream, group: &[u8]) -> GroupMut<'a> {
    stream.group_mut(group).expect("the group was looked up first")
}

fn create(cx: &mut Context, mut args: Args) -> Result {
    let (key, group, id) = (args.key()?, args.bytes()?, args.bytes()?);
    let options = Options::parse(args.clone(), true)?;
    let stream = cx.keyspace.write_creating_if::<Stream>(key, options.makes_stream)?;
    let mut stream = stream.ok_or(KEY_REQUIRED)?;
    if args.len() > 3 {
        return Err(Error::subcommand_usage(args.request()));
    }
    let last_delivered = if ids::is_sign(id, b'$') { stream.last_id() } else { ids::plain(id)? };
    let progress = Progress { last_delivered, entries_read: options.entries_read };
    let create = |stream: &mut Stream| stream.create_group(group, progress);
    if stream.is_new() {
        stream.change("xgroup-create", create);
    } else if !stream.change_unwatched("xgroup-create", create) {
        return Err(Error::new("BUSYGROUP Consumer Group name already exists"));
    }
    cx.reply.ok();
    Ok(())
}

fn createconsumer(cx: &mut Context, mut args: Args) -> Result {
    let (key, group, consumer, now) = (args.key()?, args.bytes()?, args.bytes()?, cx.now());
    let mut stream = stream_with_group(cx.keyspace, key, group)?;
    cx.reply.integer(add_consumer(&mut stream, group, consumer, now));
    Ok(())
}

fn delconsumer(cx: &mut Context, mut args: Args) -> Result {
    let (key, group, consumer) = (args.key()?, args.bytes()?, args.bytes()?);
    let mut stream = stream_with_group(cx.keyspace, key, group)?;
    let pending = stream.change_unwatched("xgroup-delconsumer", |stream| {
        existing(stream, group).delete_consumer(consumer)
    });
    cx.reply.integer(pending.unwrap_or(0));
    Ok(())
}

fn destroy(cx: &mut Context, mut args: Args) -> Result {
    let (key, group) = (args.key()?, args.bytes()?);
    let mut stream = cx.keyspace.write::<Stream>(key)?.ok_or(KEY_REQUIRED)?;
    let debris = stream.change_unwatched("xgroup-destroy", |stream| stream.destroy_group(group));
    cx.reply.integer(debris.is_some());
    if let Some(debris) = debris {
        stream.discard(debris);
        stream.wake_waiters();
    }
    Ok(())
}

fn setid(cx: &mut Context, mut args: Args) -> Result {
    let (key, group, id) = (args.key()?, args.bytes()?, args.bytes()?);
    let options = Options::parse(args.clone(), false)?;
    let mut stream = stream_with_group(cx.keyspace, key, group)?;
    if args.len() > 2 {
        return Err(Error::subcommand_usage(args.request()));
    }
    let last_delivered =
        if ids::is_sign(id, b'$') { stream.last_id() } else { ids::plain_or_extreme(id, 0)? };
    let progress = Progress { last_delivered, entries_read: options.entries_read };
    stream
        .change_unwatched("xgroup-setid", |stream| existing(stream, group).set_progress(progress));
    cx.reply.ok();
    Ok(())
}

/// Says whether the consumer is new.
fn add_consumer(stream: &mut Writer<Stream>, group: &[u8], name: &[u8], now: Timestamp) -> bool {
    stream.group(group).is_some_and(|group| group.consumer(name).is_none())
        && stream.change_unwatched("xgroup-createconsumer", |stream| {
            existing(stream, group).create_consumer(name, now.0)
        })
}

fn stream_with_group<'a>(
    keyspace: &'a mut Keyspace,
    key: &'a [u8],
    group: &[u8],
) -> Result<Writer<'a, Stream>> {
    let stream = keyspace.write::<Stream>(key)?.ok_or(KEY_REQUIRED)?;
    if stream.group(group).is_some() { Ok(stream) } else { Err(no_group(key, group)) }
}

impl Options {
    fn parse(mut args: Args, may_make_stream: bool) -> Result<Self> {
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match &*option {
                b"mkstream" if may_make_stream => options.makes_stream = true,
                b"entriesread" if !args.is_empty() => match args.integer()? {
                    ..-1 => {
                        return Err(Error::new("ERR value for ENTRIESREAD must be positive or -1"));
                    }
                    count => options.entries_read = count.try_into().ok(),
                },
                _ => return Err(Error::subcommand_usage(args.request())),
            }
        }
        Ok(options)
    }
}

#[cfg(test)]
mod tests {
    use super::KEY_REQUIRED;
    use crate::command::stream::tests::{fill, fill_with_group, section};
    use crate::testing::{NULL, OK, error, on_any_shards};

    #[test]
    fn only_a_successful_mkstream_makes_the_key() {
        on_any_shards(|client| {
            client
                .expect("XGROUP CREATE a g $", error(str::from_utf8(KEY_REQUIRED.text()).unwrap()));
            client.expect(
                "XGROUP CREATE a g + MKSTREAM",
                error("ERR Invalid stream ID specified as stream command argument"),
            );
            client.expect("EXISTS a", 0);
            client.expect("XGROUP CREATE a g $ MKSTREAM", OK);
            client.expect(
                "XGROUP CREATE a g 0",
                error("BUSYGROUP Consumer Group name already exists"),
            );
            client.expect("XGROUP DESTROY a g", 1);
            client.expect("XGROUP DESTROY a g", 0);
            client.expect("EXISTS a", 1);
        });
    }

    #[test]
    fn a_group_reads_on_from_where_it_is_put() {
        on_any_shards(|client| {
            fill(client, "a", 3);
            client.expect("XGROUP CREATE a g $", OK);
            client.expect("XREADGROUP GROUP g ann STREAMS a >", NULL);
            client.expect("XGROUP SETID a g 1 ENTRIESREAD 1", OK);
            client.expect("XREADGROUP GROUP g ann STREAMS a >", [section("a", [2, 3])]);
            client.expect(
                "XGROUP SETID a h 0",
                error("NOGROUP No such consumer group 'h' for key name 'a'"),
            );
        });
    }

    #[test]
    fn a_deleted_consumer_takes_its_pending_entries_along() {
        on_any_shards(|client| {
            fill_with_group(client, "a", 3);
            client.expect("XGROUP CREATECONSUMER a g ann", 1);
            client.expect("XGROUP CREATECONSUMER a g ann", 0);
            client.call("XREADGROUP GROUP g ann STREAMS a >");
            client.expect("XGROUP DELCONSUMER a g ann", 3);
            client.expect("XACK a g 1 2 3", 0);
        });
    }
}
