//! Adding and removing a stream's entries.

use smallvec::SmallVec;

use super::ids;
use crate::command::args::Keyword;
use crate::command::table::AddsKeys;
use crate::command::table::tips::VARIES;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::keyspace::Writer;
use crate::value::Stream;
use crate::value::stream::{AddError, Keep, NewId, Precision, SetIdError, StreamId, StreamLimits};

const UPDATE: &[Keys] = &[Keys::at(1, "RW update")];
const DELETE: &[Keys] = &[Keys::at(1, "RW delete")];

pub const COMMANDS: &[Command] = &[
    Command::new("xadd", -5, xadd, "write denyoom fast", "@stream").keys(UPDATE).tips(VARIES),
    Command::new("xdel", -3, xdel, "write fast", "@stream").keys(DELETE),
    Command::new("xsetid", -3, xsetid, "write denyoom fast", "@stream")
        .keys(UPDATE)
        .adds_keys(AddsKeys::No),
    Command::new("xtrim", -4, xtrim, "write", "@stream").keys(DELETE).tips(VARIES),
];

/// The options that XADD and XTRIM share, as they were given.
#[derive(Default)]
struct TrimOptions {
    keep: Option<Keep>,
    is_approximate: bool,
    limit: Option<usize>,
}

fn xadd(cx: &mut Context, mut args: Args) -> Result {
    let (key, limits) = (args.key()?, cx.limits());
    let (mut options, mut may_create, mut new_id) = (TrimOptions::default(), true, None);
    while new_id.is_none()
        && let Some(word) = args.next()
    {
        if word.eq_ignore_ascii_case(b"nomkstream") {
            may_create = false;
        } else if !options.accept(word, &mut args)? {
            new_id = Some(ids::new(word, cx.now().0 as u64)?);
        }
    }
    let trimming = options.finish(cx)?;
    let has_pairs = !args.is_empty() && args.len().is_multiple_of(2);
    let new_id = new_id.filter(|_| has_pairs).ok_or_else(|| Error::arity("xadd"))?;
    if let NewId::Exact(StreamId::MIN) = new_id {
        return Err(AddError::Zero.into());
    }
    let Some(mut stream) = cx.keyspace.write_creating_if::<Stream>(key, may_create)? else {
        cx.reply.null();
        return Ok(());
    };
    let fields = args.clone().pairs();
    let ((), id) =
        stream.change("xadd", |stream| stream.add(new_id, fields, limits).map(|id| ((), id)))?;
    let removed = trimming.map_or(0, |(keep, precision)| trim(&mut stream, keep, precision));
    let (id, trimmed_len) = (id.text(), (removed > 0).then(|| stream.len()));
    drop(stream);
    cx.reply.bulk(&*id);
    if cx.is_logging() {
        let mut digits = itoa::Buffer::new();
        let trimming = trimmed_len.map(|len| exact_trim(len, &mut digits)).into_iter().flatten();
        let head = [b"XADD", key].into_iter().chain(trimming).chain([&*id]);
        cx.log_effect(head.chain(args.map(|word| word as &[u8])));
    }
    Ok(())
}

fn xdel(cx: &mut Context, mut args: Args) -> Result {
    let Some(mut stream) = cx.keyspace.write::<Stream>(args.key()?)? else {
        cx.reply.integer(0);
        return Ok(());
    };
    let ids: SmallVec<[StreamId; 8]> = args.map(ids::plain).collect::<Result<_>>()?;
    let deleted =
        stream.change("xdel", |stream| ids.iter().filter(|id| stream.delete(**id)).count());
    cx.reply.integer(deleted);
    Ok(())
}

fn xsetid(cx: &mut Context, mut args: Args) -> Result {
    let (key, id) = (args.key()?, ids::plain(args.bytes()?)?);
    let (mut added, mut max_deleted) = (None, None);
    while let Some(option) = args.keyword() {
        match &*option {
            b"entriesadded" => {
                let count = u64::try_from(args.integer()?);
                added = Some(count.map_err(|_| Error::new("ERR entries_added must be positive"))?);
            }
            b"maxdeletedid" => max_deleted = Some(ids::plain(args.bytes()?)?),
            _ => return Err(Error::SYNTAX),
        }
        if max_deleted > Some(id) {
            return Err(SetIdError::BelowGivenMaxDeleted.into());
        }
    }
    let set = if cx.keyspace.is_repeating() { Stream::rewind_last_id } else { Stream::set_last_id };
    let mut stream = cx.keyspace.write::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    stream.change_unwatched("xsetid", |stream| set(stream, id, added, max_deleted))?;
    cx.reply.ok();
    Ok(())
}

fn xtrim(cx: &mut Context, mut args: Args) -> Result {
    const NO_STRATEGY: &str = "ERR syntax error, XTRIM must be called with a trimming strategy";
    let (key, mut options) = (args.key()?, TrimOptions::default());
    while let Some(word) = args.next() {
        if !options.accept(word, &mut args)? {
            return Err(Error::SYNTAX);
        }
    }
    if options.keep.is_none() && options.limit == Some(0) {
        return Err(Error::new(NO_STRATEGY));
    }
    let (keep, precision) = options.finish(cx)?.ok_or(Error::new(NO_STRATEGY))?;
    let stream = cx.keyspace.write(key)?;
    let (removed, len) =
        stream.map_or((0, 0), |mut stream| (trim(&mut stream, keep, precision), stream.len()));
    cx.reply.integer(removed);
    if removed > 0 {
        cx.log_effect([b"XTRIM", key].into_iter().chain(exact_trim(len, &mut itoa::Buffer::new())));
    }
    Ok(())
}

/// Says how many entries went. They were the oldest, so the new length tells all that was done.
fn trim(stream: &mut Writer<Stream>, keep: Keep, precision: Precision) -> usize {
    let (removed, debris) = stream.change("xtrim", |stream| stream.trim(keep, precision));
    if let Some(debris) = debris {
        stream.discard(debris);
    }
    removed
}

/// How a trim is logged, since what `~` removes depends on how the entries lie in nodes.
fn exact_trim(len: usize, digits: &mut itoa::Buffer) -> [&[u8]; 3] {
    [b"MAXLEN", b"=", digits.format(len).as_bytes()]
}

impl TrimOptions {
    /// If `word` names one of the options, reads that option's arguments.
    #[inline]
    fn accept(&mut self, word: &[u8], args: &mut Args) -> Result<bool> {
        if !word.first().is_some_and(u8::is_ascii_alphabetic) || args.peek().is_none() {
            return Ok(false);
        }
        match &*Keyword::new(word) {
            b"maxlen" => {
                self.read_precision(args)?;
                self.keep = Some(Keep::Newest(read_size(args, "MAXLEN")?));
            }
            b"minid" => {
                self.read_precision(args)?;
                self.keep = Some(Keep::From(ids::plain(args.bytes()?)?));
            }
            b"limit" => self.limit = Some(read_size(args, "LIMIT")?),
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn read_precision(&mut self, args: &mut Args) -> Result {
        if self.keep.is_some() {
            return Err(Error::new(
                "ERR syntax error, MAXLEN and MINID options at the same time are not compatible",
            ));
        }
        self.is_approximate = args.len() > 1 && !args.accept("=") && args.accept("~");
        Ok(())
    }

    #[inline]
    fn finish(self, cx: &Context) -> Result<Option<(Keep, Precision)>> {
        let precision = match (self.limit, self.is_approximate) {
            (Some(1..), _) if self.keep.is_none() => {
                return Err(Error::new(
                    "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy",
                ));
            }
            // Redis logs a `~` as `=`, and leaves its LIMIT in the record.
            (Some(_), false) if cx.keyspace.is_repeating() => Precision::Exact,
            (Some(_), false) => {
                return Err(Error::new(
                    "ERR syntax error, LIMIT cannot be used without the special ~ option",
                ));
            }
            (None, false) => Precision::Exact,
            (limit, true) => Precision::WholeNodes {
                limit: limit.unwrap_or(cx.limits::<StreamLimits>().default_trim_limit()),
            },
        };
        Ok(self.keep.map(|keep| (keep, precision)))
    }
}

fn read_size(args: &mut Args, option: &str) -> Result<usize> {
    let size = usize::try_from(args.integer()?);
    size.map_err(|_| format!("ERR The {option} argument must be >= 0.").into())
}

#[cfg(test)]
mod tests {
    use crate::command::stream::tests::{entries, fill};
    use crate::testing::{NULL, OK, error, on_any_shards, with_settings};

    #[test]
    fn ids_are_given_in_whole_in_part_or_not_at_all() {
        on_any_shards(|client| {
            client.expect("XADD a 5 f v", "5-0");
            client.expect("XADD a 5-* f v", "5-1");
            client.expect("XADD a 99999999999999-7 f v", "99999999999999-7");
            client.expect("XADD a * f v", "99999999999999-8");
            client.expect(
                "XADD a 5-* f v",
                error("ERR The ID specified in XADD is equal or smaller than the target stream top item"),
            );
        });
    }

    #[test]
    fn a_refused_entry_creates_no_key() {
        on_any_shards(|client| {
            client.expect("XADD a NOMKSTREAM * f v", NULL);
            client.expect(
                "XADD a 0 f v",
                error("ERR The ID specified in XADD must be greater than 0-0"),
            );
            client.expect(
                "XADD a * f v g",
                error("ERR wrong number of arguments for 'xadd' command"),
            );
            client.expect("XADD a MAXLEN -1 * f v", error("ERR The MAXLEN argument must be >= 0."));
            client.expect("EXISTS a", 0);
        });
    }

    #[test]
    fn a_trim_is_exact_or_takes_whole_nodes() {
        with_settings(&[("stream-node-max-entries", "4")], |client| {
            fill(client, "a", 20);
            client.expect("XTRIM a MAXLEN ~ 1 LIMIT 7", 4);
            client.expect("XTRIM a MINID ~ 11", 4);
            client.expect("XTRIM a MINID = 11", 2);
            client.expect("XADD a MAXLEN 2 21 n 21", "21-0");
            client.expect("XRANGE a - +", entries([20, 21]));
            client.expect(
                "XTRIM a MAXLEN 0 LIMIT 1",
                error("ERR syntax error, LIMIT cannot be used without the special ~ option"),
            );
            client.expect("XTRIM a MAXLEN 0", 2);
            client.expect("EXISTS a", 1);
        });
    }

    #[test]
    fn one_bad_id_stops_all_deletions() {
        on_any_shards(|client| {
            fill(client, "a", 3);
            client.expect(
                "XDEL a 1 +",
                error("ERR Invalid stream ID specified as stream command argument"),
            );
            client.expect("XDEL a 1 3 3 9", 2);
            client.expect("XRANGE a - +", entries([2]));
        });
    }

    #[test]
    fn the_last_id_can_be_set() {
        on_any_shards(|client| {
            client.expect("XSETID a 9", error("ERR no such key"));
            fill(client, "a", 3);
            client.expect(
                "XSETID a 2",
                error("ERR The ID specified in XSETID is smaller than the target stream top item"),
            );
            client.expect("XSETID a 9-4 ENTRIESADDED 7 MAXDELETEDID 8", OK);
            client.expect("XADD a 9-* f v", "9-5");
        });
    }

    #[test]
    fn an_entry_is_logged_with_its_id_and_a_trim_with_the_length_that_it_left() {
        with_settings(&[("stream-node-max-entries", "4")], |client| {
            fill(client, "a", 10);
            client.expect_effects("XTRIM a MAXLEN ~ 9", []);
            client.expect_effects("XTRIM a MINID ~ 10 LIMIT 5", ["XTRIM a MAXLEN = 6"]);
            client.expect_effects("XADD a NOMKSTREAM MAXLEN ~ 6 10-* f v", ["XADD a 10-1 f v"]);
            client
                .expect_effects("XADD a MAXLEN ~ 1 LIMIT 4 11 f v", ["XADD a MAXLEN = 4 11-0 f v"]);
            let effects = client.effects("XADD b * f v g w");
            let id = client.call("XRANGE b - +").items()[0].items()[0].text();
            assert_eq!(effects, [format!("XADD b {id} f v g w")]);
        });
    }
}
