//! Moving pending entries from one consumer to another.

use smallvec::SmallVec;

use super::effects::Turn;
use super::errors::no_key_or_group;
use super::groups::{act_as_consumer, existing};
use super::ids;
use super::replies::{Repeats, write_entries};
use crate::command::table::tips::VARIES;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::keyspace::{Keyspace, Outcome, Writer};
use crate::resp::Reply;
use crate::value::Stream;
use crate::value::stream::{Claim, Claimed, StreamId};

pub const COMMANDS: &[Command] = &[
    Command::new("xautoclaim", -6, xautoclaim, "write fast", "@stream")
        .keys(&[Keys::at(1, "RW delete")])
        .tips(VARIES),
    Command::new("xclaim", -6, xclaim, "write fast", "@stream")
        .keys(&[Keys::at(1, "RW update")])
        .tips(VARIES),
];

const DEFAULT_COUNT: usize = 100;
/// The greatest COUNT that Redis accepts.
const MAX_COUNT: i64 = i64::MAX / 16;

type Ids = SmallVec<[StreamId; 8]>;

/// What a command's claims did. The group holds the delivery time and count of each taken entry.
#[derive(Default)]
struct Claims {
    taken: Ids,
    /// No longer pending, because they are gone from the stream.
    deleted: Ids,
}

fn xautoclaim(cx: &mut Context, mut args: Args) -> Result {
    let (key, group, consumer, now) = (args.key()?, args.bytes()?, args.bytes()?, cx.now());
    let min_idle = number(&mut args, "min-idle-time", "XAUTOCLAIM")?;
    let start = ids::start(args.bytes()?)?;
    let (mut terms, mut count) = (Claim { min_idle, ..Claim::default() }, DEFAULT_COUNT);
    while let Some(option) = args.keyword() {
        match &*option {
            b"count" => {
                count =
                    args.integer_in(1..=MAX_COUNT, Error::new("ERR COUNT must be > 0"))? as usize
            }
            b"justid" => terms.just_id = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    let is_logging = cx.is_logging();
    let mut stream = stream_with_group(cx.keyspace, key, group)?;
    let turn = is_logging.then(|| Turn::begin(&stream, key, group, consumer));
    let (claims, next) = act_as_consumer(&mut stream, group, consumer, now, |reader| {
        let mut claims = Claims::default();
        let next = reader.auto_claim(start, count, terms, |claimed| claims.record(claimed));
        (claims, next)
    });
    cx.reply.array(3);
    cx.reply.bulk(next.text());
    claims.write_taken(cx.reply, &stream, terms);
    write_ids(cx.reply, &claims.deleted);
    let records = turn.map(|turn| turn.end(&stream, &claims.taken, &claims.deleted));
    drop(stream);
    cx.log_effects(records.unwrap_or_default());
    Ok(())
}

fn xclaim(cx: &mut Context, mut args: Args) -> Result {
    let (key, group, consumer, now) = (args.key()?, args.bytes()?, args.bytes()?, cx.now());
    let (repeats, is_logging) = (Repeats::up_to(cx.repetition_limit()), cx.is_logging());
    let mut stream = stream_with_group(cx.keyspace, key, group)?;
    let min_idle = number(&mut args, "min-idle-time", "XCLAIM")?;
    let ids: Ids = args.clone().map_while(|word| ids::plain(word).ok()).collect();
    args.split_off(ids.len())?;
    let (terms, last_id) = parse_terms(args, min_idle, now.0)?;
    if !terms.just_id {
        check_repeats(&stream, &ids, repeats)?;
    }
    let turn = is_logging.then(|| Turn::begin(&stream, key, group, consumer));
    if let Some(id) = last_id {
        stream.change_quietly(|stream| existing(stream, group).raise_last_delivered(id));
    }
    let claims = act_as_consumer(&mut stream, group, consumer, now, |reader| {
        let mut claims = Claims::default();
        ids.iter().filter_map(|id| reader.claim(*id, terms)).for_each(|it| claims.record(it));
        claims
    });
    claims.write_taken(cx.reply, &stream, terms);
    let records = turn.map(|turn| turn.end(&stream, &claims.taken, &claims.deleted));
    drop(stream);
    cx.log_effects(records.unwrap_or_default());
    Ok(())
}

/// XCLAIM's options, and its LASTID.
fn parse_terms(mut args: Args, min_idle: i64, now: i64) -> Result<(Claim, Option<StreamId>)> {
    let (mut terms, mut last_id) = (Claim { min_idle, ..Claim::default() }, None);
    while let Some(option) = args.keyword() {
        match (&*option, args.len()) {
            (b"force", _) => terms.force = true,
            (b"justid", _) => terms.just_id = true,
            (b"idle", 1..) => {
                terms.delivered_at = now.checked_sub(number(&mut args, "IDLE option", "XCLAIM")?);
            }
            (b"time", 1..) => {
                terms.delivered_at = Some(number(&mut args, "TIME option", "XCLAIM")?)
            }
            (b"retrycount", 1..) => {
                terms.deliveries =
                    number(&mut args, "RETRYCOUNT option", "XCLAIM")?.try_into().ok();
            }
            (b"lastid", 1..) => last_id = Some(ids::plain(args.bytes()?)?),
            _ => {
                return Err(Error::quoting(
                    "ERR Unrecognized XCLAIM option '",
                    option.original,
                    "'",
                ));
            }
        }
    }
    Ok((terms, last_id))
}

fn number(args: &mut Args, name: &str, command: &str) -> Result<i64> {
    args.integer().map_err(|_| format!("ERR Invalid {name} argument for {command}").into())
}

fn check_repeats(stream: &Stream, ids: &Ids, mut repeats: Repeats) -> Result {
    let mut sorted = ids.clone();
    sorted.sort_unstable();
    let repeated = sorted.windows(2).filter(|pair| pair[0] == pair[1]);
    repeated.filter_map(|pair| stream.get(pair[0])).try_for_each(|entry| repeats.add_entry(entry))
}

fn stream_with_group<'a>(
    keyspace: &'a mut Keyspace,
    key: &'a [u8],
    group: &[u8],
) -> Result<Writer<'a, Stream>> {
    let stream = keyspace.write::<Stream>(key)?.filter(|stream| stream.group(group).is_some());
    stream.ok_or_else(|| no_key_or_group(key, group, ""))
}

fn write_ids(reply: &mut Reply, ids: &[StreamId]) {
    reply.array(ids.len());
    ids.iter().for_each(|id| reply.bulk(id.text()));
}

impl Claims {
    fn record(&mut self, claimed: Claimed) {
        match claimed {
            Claimed::Taken(id) => self.taken.push(id),
            Claimed::Deleted(id) => self.deleted.push(id),
        }
    }

    fn write_taken(&self, reply: &mut Reply, stream: &Stream, terms: Claim) {
        if terms.just_id {
            write_ids(reply, &self.taken);
        } else {
            write_entries(reply, self.taken.iter().filter_map(|id| stream.get(*id)));
        }
    }
}

impl Outcome for Claims {
    fn changes(&self) -> usize {
        self.taken.len() + self.deleted.len()
    }
}

#[cfg(test)]
mod tests {
    use crate::command::stream::tests::{entries, fill_with_group, pending, section};
    use crate::testing::{Answer, error, on_any_shards};

    #[test]
    fn a_claim_takes_only_what_is_idle_enough() {
        on_any_shards(|client| {
            fill_with_group(client, "a", 3);
            client.call("XREADGROUP GROUP g ann STREAMS a >");
            client.expect("XCLAIM a g ann 0 2 TIME 1 JUSTID", ["2-0"]);
            client.expect("XCLAIM a g bob 9000000 1 2 3", entries([2]));
            client
                .expect("XCLAIM a g bob 0 1 IDLE", error("ERR Unrecognized XCLAIM option 'IDLE'"));
            assert_eq!(pending(client, "a g - + 9"), ["1-0 ann 1", "2-0 bob 2", "3-0 ann 1"]);
        });
    }

    #[test]
    fn a_forced_claim_can_restate_a_delivery() {
        on_any_shards(|client| {
            fill_with_group(client, "a", 3);
            client.expect("XCLAIM a g ann 0 2 9 FORCE RETRYCOUNT 7 LASTID 2", entries([2]));
            assert_eq!(pending(client, "a g - + 9"), ["2-0 ann 7"]);
            client.expect("XREADGROUP GROUP g bob STREAMS a >", [section("a", [3])]);
        });
    }

    #[test]
    fn an_automatic_claim_goes_on_from_its_cursor_and_drops_deleted_entries() {
        on_any_shards(|client| {
            fill_with_group(client, "a", 4);
            client.call("XREADGROUP GROUP g ann STREAMS a >");
            client.expect("XDEL a 2", 1);
            let expected = ["4-0".into(), entries([1, 3]), ["2-0"].into()];
            client.expect("XAUTOCLAIM a g bob 0 - COUNT 3", expected);
            let expected = [Answer::from("0-0"), ["4-0"].into(), entries([])];
            client.expect("XAUTOCLAIM a g bob 0 4 JUSTID", expected);
            assert_eq!(pending(client, "a g - + 9"), ["1-0 bob 2", "3-0 bob 2", "4-0 bob 1"]);
        });
    }

    #[test]
    fn a_write_that_would_repeat_an_entry_without_bound_is_refused() {
        on_any_shards(|client| {
            let refusal = error("ERR the reply would be larger than the limit of 1073741824 bytes");
            client.call("XGROUP CREATE a g 0 MKSTREAM");
            client.expect(&format!("XADD a 1 f {}", "x".repeat(60_000)), "1-0");
            client.call("XREADGROUP GROUP g ann STREAMS a >");
            let (keys, ids) = ("$1\r\na\r\n".repeat(20_000), "$1\r\n0\r\n".repeat(20_000));
            let head = "$10\r\nXREADGROUP\r\n$5\r\nGROUP\r\n$1\r\ng\r\n$3\r\nann\r\n$7\r\nSTREAMS";
            client.send_raw(format!("*40005\r\n{head}\r\n{keys}{ids}").as_bytes());
            client.send(&[format!("XCLAIM a g bob 0{}", " 1".repeat(20_000))]);
            assert_eq!(client.replies(), [refusal.clone(), refusal]);
            assert_eq!(pending(client, "a g - + 9"), ["1-0 ann 1"]);
        });
    }
}
