//! Following streams, alone or as a group's consumer, and waiting for their next entries.

use ahash::HashSet;
use smallvec::SmallVec;

use super::effects::Turn;
use super::errors::no_key_or_group;
use super::groups::act_as_consumer;
use super::ids;
use super::replies::{ENTRY_BYTES, Repeats, write_entries, write_entry};
use crate::base::clock::Timestamp;
use crate::command::args::Keyword;
use crate::command::table::KeyFlags;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::keyspace::Wait;
use crate::resp::{OwnedRequest, Reply, Request};
use crate::value::stream::{Reader, StreamId};
use crate::value::{Stream, Type};

pub const COMMANDS: &[Command] = &[
    Command::new("xread", -4, xread, "readonly blocking movablekeys", "@stream")
        .keys(&[Keys::after("STREAMS", 1, "RO access").first_half()])
        .find_keys_with(find_keys),
    Command::new("xreadgroup", -7, xreadgroup, "write blocking movablekeys", "@stream")
        .keys(&[Keys::after("STREAMS", 4, "RO access").first_half()])
        .find_keys_with(find_keys),
];

/// XREADGROUP's `>`. As in Redis, this id spelled out means the same.
const UNDELIVERED: StreamId = StreamId::MAX;

/// For each key, the id that reading starts after.
type Positions = SmallVec<[StreamId; 4]>;

struct Options<'a> {
    count: usize,
    blocks: bool,
    deadline: Option<Timestamp>,
    /// The names of the group and of the consumer.
    member: Option<(&'a [u8], &'a [u8])>,
    no_ack: bool,
    keys: Args<'a>,
    ids: Args<'a>,
}

/// The reply, which pairs keys with their entries and leaves out those with nothing to show.
struct Sections {
    start: usize,
    count: usize,
}

fn xread(cx: &mut Context, args: Args) -> Result {
    let options = Options::parse(args, false, cx)?;
    let mut positions = Positions::new();
    for (key, id) in options.keys.clone().zip(options.ids.clone()) {
        let last_id = cx.keyspace.read(key)?.map_or(StreamId::MIN, Stream::last_id);
        if ids::is_sign(id, b'>') {
            return Err(Error::new(
                "ERR The > ID can be specified only when calling XREADGROUP using the GROUP \
                <group> <consumer> option.",
            ));
        }
        positions.push(if ids::is_sign(id, b'$') { last_id } else { ids::plain(id)? });
    }
    let mut sections = Sections::open(cx.reply);
    for (key, &after) in options.keys.clone().zip(&positions) {
        if let Some(stream) = cx.keyspace.read::<Stream>(key)? {
            let entries = stream.after(after).take(options.count);
            sections.add(cx.reply, key, |reply| write_entries(reply, entries) > 0);
        }
    }
    if !sections.close(cx.reply)
        && let Some(wait) = options.wait(cx)?
    {
        wait.request = with_positions(options.ids.request(), &positions);
    }
    Ok(())
}

fn xreadgroup(cx: &mut Context, args: Args) -> Result {
    let (now, options) = (cx.now(), Options::parse(args, true, cx)?);
    let (group, consumer) =
        options.member.ok_or(Error::new("ERR Missing GROUP option for XREADGROUP"))?;
    let positions = group_positions(cx, &options, group)?;
    let (mut sections, is_logging) = (Sections::open(cx.reply), cx.is_logging());
    for (key, &after) in options.keys.clone().zip(&positions) {
        let mut stream = cx.keyspace.write(key)?.ok_or(Error::NO_SUCH_KEY)?;
        let turn = is_logging.then(|| Turn::begin(&stream, key, group, consumer));
        let mut taken = SmallVec::<[StreamId; 8]>::new();
        sections.add(cx.reply, key, |reply| {
            let delivered = act_as_consumer(&mut stream, group, consumer, now, |reader| {
                deliver(reader, after, &options, reply, |id| taken.extend(is_logging.then_some(id)))
            });
            delivered > 0 || after != UNDELIVERED
        });
        let records = turn.map(|turn| turn.end(&stream, &taken, &[]));
        drop(stream);
        cx.log_effects(records.unwrap_or_default());
    }
    if !sections.close(cx.reply)
        && let Some(wait) = options.wait(cx)?
    {
        wait.group = Some(group.into());
    }
    Ok(())
}

/// Checks every key, group and id before any is read from.
fn group_positions(cx: &mut Context, options: &Options, name: &[u8]) -> Result<Positions> {
    let (mut positions, mut repeats) = (Positions::new(), Repeats::up_to(cx.repetition_limit()));
    let mut reread = HashSet::default();
    for (key, id) in options.keys.clone().zip(options.ids.clone()) {
        let stream = cx.keyspace.read::<Stream>(key)?;
        let Some((stream, group)) = stream.and_then(|stream| Some((stream, stream.group(name)?)))
        else {
            return Err(no_key_or_group(key, name, " in XREADGROUP with GROUP option"));
        };
        if ids::is_sign(id, b'$') {
            return Err(Error::new(
                "ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the \
                history of this consumer by specifying a proper ID, or use the > ID to get new \
                messages. The $ ID would just return an empty result set.",
            ));
        }
        let after = if ids::is_sign(id, b'>') { UNDELIVERED } else { ids::plain(id)? };
        if after != UNDELIVERED && !reread.insert(key) {
            // Any entry may be pending by then, if this request also reads new ones.
            repeats.add_bytes(group.pending_count() * ENTRY_BYTES)?;
            stream.after(after).try_for_each(|entry| repeats.add_entry(entry))?;
        }
        positions.push(after);
    }
    Ok(positions)
}

/// Writes an array of new entries, or of the consumer's own again, and says how many deliveries
/// the group has recorded. `note` gets each entry that is pending as a result.
fn deliver(
    reader: &mut Reader,
    after: StreamId,
    options: &Options,
    reply: &mut Reply,
    mut note: impl FnMut(StreamId),
) -> usize {
    let (array, mut deleted) = (reply.open_array(), 0);
    let shown = match after {
        UNDELIVERED => reader.read_new(options.count, options.no_ack, |entry| {
            if !options.no_ack {
                note(entry.id);
            }
            write_entry(reply, entry.id, Some(entry.fields));
        }),
        _ => reader.read_pending(after, options.count, |id, fields| {
            match fields {
                Some(_) => note(id),
                None => deleted += 1,
            }
            write_entry(reply, id, fields);
        }),
    };
    reply.close_array(array, shown);
    shown - deleted
}

/// The request with its ids spelled out, so that `$` keeps the meaning that it had on blocking.
fn with_positions(request: Request, positions: &[StreamId]) -> OwnedRequest {
    let mut pinned: OwnedRequest = request.words().take(request.len() - positions.len()).collect();
    positions.iter().for_each(|id| pinned.push(&id.text()));
    pinned
}

/// Steps over the options, since a group or a consumer may itself be called `streams`.
fn find_keys(request: Request, visit: &mut dyn FnMut(usize, KeyFlags)) {
    const FLAGS: KeyFlags = KeyFlags::parse("RO access");
    let mut index = 1;
    while let Some(word) = request.get(index) {
        index += 1;
        match &*Keyword::new(word) {
            b"noack" => {}
            b"block" | b"count" => index += 1,
            b"group" => index += 2,
            b"streams" => {
                let count = (request.len() - index) / 2;
                return (index..index + count).for_each(|key| visit(key, FLAGS));
            }
            _ => return,
        }
    }
}

impl<'a> Options<'a> {
    fn parse(mut args: Args<'a>, is_for_group: bool, cx: &Context) -> Result<Self> {
        let misplaced = |option| {
            let text = "option is only supported by XREADGROUP. You called XREAD instead.";
            Err(format!("ERR The {option} {text}").into())
        };
        let (mut count, mut timeout, mut member, mut no_ack) = (0, None, None, false);
        loop {
            match &*args.keyword().ok_or(Error::SYNTAX)? {
                b"block" if cx.is_in_script => {
                    let name = args.request().get(0).unwrap_or_default();
                    let rule = b" command is not allowed with BLOCK option from scripts";
                    return Err(Error::from_parts(&[b"ERR ", name, rule]));
                }
                b"block" => timeout = Some(args.timeout_millis(cx.now())?),
                b"count" => count = args.integer()?,
                b"group" => member = Some((args.bytes()?, args.bytes()?)),
                b"noack" => no_ack = true,
                b"streams" if !args.is_empty() => break,
                _ => return Err(Error::SYNTAX),
            }
            if !is_for_group && (member.is_some() || no_ack) {
                return misplaced(if no_ack { "NOACK" } else { "GROUP" });
            }
        }
        if !args.len().is_multiple_of(2) {
            let (name, sign) = if is_for_group { ("xreadgroup", '>') } else { ("xread", '$') };
            let rule = format!("for each stream key an ID or '{sign}' must be specified.");
            return Err(format!("ERR Unbalanced '{name}' list of streams: {rule}").into());
        }
        Ok(Self {
            count: if count > 0 { count as usize } else { usize::MAX },
            blocks: timeout.is_some(),
            deadline: timeout.flatten(),
            member,
            no_ack,
            keys: args.split_off(args.len() / 2)?,
            ids: args,
        })
    }

    /// Ends a read that found nothing: it blocks, or answers with a null.
    fn wait<'c>(&self, cx: &'c mut Context) -> Result<Option<&'c mut Wait>> {
        if !self.blocks {
            cx.reply.null_array();
            return Ok(None);
        }
        // A key that was queued for twice would run the whole request twice at each change.
        let mut keys: SmallVec<[&[u8]; 4]> = self.keys.clone().collect();
        keys.sort_unstable();
        keys.dedup();
        cx.block(&self.keys, keys, Type::Stream, self.deadline)
    }
}

impl Sections {
    fn open(reply: &Reply) -> Self {
        Self { start: reply.len(), count: 0 }
    }

    /// `write` writes the key's entries, and says whether to keep them.
    fn add(&mut self, reply: &mut Reply, key: &[u8], write: impl FnOnce(&mut Reply) -> bool) {
        let start = reply.len();
        if !reply.is_resp3() {
            reply.array(2);
        }
        reply.bulk(key);
        if write(reply) { self.count += 1 } else { reply.truncate(start) }
    }

    /// Says whether there is a reply. If not, nothing has been written.
    fn close(self, reply: &mut Reply) -> bool {
        let end = reply.len();
        if self.count > 0 {
            if reply.is_resp3() {
                reply.map(self.count)
            } else {
                reply.array(self.count)
            }
            reply.move_tail(end, self.start);
        }
        self.count > 0
    }
}

#[cfg(test)]
mod tests {
    use super::Sections;
    use crate::command::stream::tests::{entries, fill, fill_with_group, section};
    use crate::resp::{Protocol, Reply};
    use crate::testing::{Answer, NULL, OK, error, on_any_shards};

    #[test]
    fn a_read_leaves_out_streams_with_nothing_new() {
        on_any_shards(|client| {
            fill(client, "a", 4);
            fill(client, "c", 2);
            let expected = [section("a", [2, 3]), section("c", [1, 2])];
            client.expect("XREAD COUNT 2 STREAMS a b c a 1 0 0 $", expected);
            client.expect("XREAD STREAMS a b 4 0", NULL);
        });
    }

    #[test]
    fn resp3_gets_a_map_of_streams() {
        let mut reply = Reply::new(Vec::new(), Protocol::Resp3);
        let mut sections = Sections::open(&reply);
        for (key, is_kept) in [(b"a", false), (b"b", true)] {
            sections.add(&mut reply, key, |reply| {
                reply.array(0);
                is_kept
            });
        }
        assert!(sections.close(&mut reply));
        assert_eq!(reply.bytes(), b"%1\r\n$1\r\nb\r\n*0\r\n");
    }

    #[test]
    fn a_group_delivers_each_entry_once_and_remembers_to_whom() {
        on_any_shards(|client| {
            fill_with_group(client, "a", 4);
            client.expect("XREADGROUP GROUP g ann COUNT 2 STREAMS a >", [section("a", [1, 2])]);
            client.expect("XREADGROUP GROUP g bob NOACK STREAMS a >", [section("a", [3, 4])]);
            client.expect("XREADGROUP GROUP g bob STREAMS a >", NULL);
            client.expect("XREADGROUP GROUP g bob STREAMS a 0", [section("a", [])]);
            client.expect("XDEL a 1", 1);
            let history = [Answer::from(["1-0".into(), NULL]), entries([2]).items().remove(0)];
            client.expect(
                "XREADGROUP GROUP g ann STREAMS a 0",
                [[Answer::from("a"), history.into()]],
            );
        });
    }

    #[test]
    fn a_fault_in_a_later_stream_leaves_the_earlier_unread() {
        on_any_shards(|client| {
            fill_with_group(client, "a", 1);
            client.expect(
                "XREADGROUP GROUP g ann STREAMS a b > >",
                error(
                    "NOGROUP No such key 'b' or consumer group 'g' in XREADGROUP with GROUP option",
                ),
            );
            client.expect("XINFO CONSUMERS a g", entries([]));
        });
    }

    #[test]
    fn names_that_look_like_options_do_not_hide_the_keys() {
        on_any_shards(|client| {
            fill(client, "b", 1);
            client.expect("XGROUP CREATE b streams 0", OK);
            client.expect(
                "XREADGROUP COUNT 1 GROUP streams streams STREAMS b >",
                [section("b", [1])],
            );
        });
    }
}
