//! Adding places, and asking where they are.

use super::cell::{self, Cell, MAX_DEPTH};
use super::point::Point;
use super::{parse_point, parse_unit, reply_distance, reply_point};
use crate::command::sorted_set::add::{AddOptions, Additions, add};
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::value::SortedSet;

const KEY: &[Keys] = &[Keys::at(1, "RO access")];

pub const COMMANDS: &[Command] = &[
    Command::new("geoadd", -5, geoadd, "write denyoom", "@geo").keys(&[Keys::at(1, "RW update")]),
    Command::new("geodist", -4, geodist, "readonly", "@geo").keys(KEY),
    Command::new("geohash", -2, geohash, "readonly", "@geo").keys(KEY),
    Command::new("geopos", -2, geopos, "readonly", "@geo").keys(KEY),
];

pub fn locate(set: Option<&SortedSet>, member: &[u8]) -> Option<Point> {
    Some(Cell::from_score(set?.score(member)?).center())
}

fn geoadd(cx: &mut Context, mut args: Args) -> Result {
    let (key, mut options) = (args.key()?, AddOptions::default());
    loop {
        match args.clone().keyword().as_deref() {
            Some(b"nx") => options.only_new = true,
            Some(b"xx") => options.only_existing = true,
            Some(b"ch") => options.counts_changes = true,
            _ => break,
        }
        args.next();
    }
    let are_triples = !args.is_empty() && args.len().is_multiple_of(3);
    if !are_triples || options.only_new && options.only_existing {
        return Err(Error::SYNTAX);
    }
    let mut additions = Additions::with_capacity(args.len() / 3);
    while !args.is_empty() {
        let cell = Cell::containing(parse_point(&mut args)?, MAX_DEPTH);
        additions.push((args.bytes()?, cell.hash() as f64));
    }
    options.restates_scores = true;
    add(cx, key, &additions, options)
}

fn geodist(cx: &mut Context, mut args: Args) -> Result {
    let (key, from, to) = (args.key()?, args.bytes()?, args.bytes()?);
    let unit = if args.len() == 1 { parse_unit(&mut args)? } else { 1.0 };
    args.finish()?;
    let set = cx.keyspace.read(key)?;
    match locate(set, from).zip(locate(set, to)) {
        Some((from, to)) => reply_distance(cx.reply, from.meters_to(to) / unit),
        None => cx.reply.null(),
    }
    Ok(())
}

fn geohash(cx: &mut Context, mut args: Args) -> Result {
    let set = cx.keyspace.read(args.key()?)?;
    cx.reply.array(args.len());
    args.for_each(|member| cx.reply.bulk_or_null(locate(set, member).map(cell::standard_text)));
    Ok(())
}

fn geopos(cx: &mut Context, mut args: Args) -> Result {
    let set = cx.keyspace.read(args.key()?)?;
    cx.reply.array(args.len());
    for member in args {
        match locate(set, member) {
            Some(point) => reply_point(cx.reply, point),
            None => cx.reply.null_array(),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{NULL, error, on_any_shards};

    #[test]
    fn places_have_the_scores_and_texts_that_redis_gives() {
        on_any_shards(|client| {
            client.expect("GEOADD a 10.75 59.91 oslo -70.67 -33.45 santiago", 2);
            client.expect("ZSCORE a oslo", "3684363709426071");
            client.expect(
                "GEOPOS a santiago lima",
                [["-70.66999822854995728", "-33.44999908106862563"].into(), NULL],
            );
            client.expect("GEOHASH a oslo lima", ["u4xsud7cj10".into(), NULL]);
            client.expect("GEODIST a oslo santiago MI", "7912.6773");
            client.expect("GEODIST a oslo oslo", "0.0000");
        });
    }

    #[test]
    fn a_place_off_the_map_changes_nothing() {
        on_any_shards(|client| {
            client.expect(
                "GEOADD a 1 2 near 0 86 far",
                error("ERR invalid longitude,latitude pair 0.000000,86.000000"),
            );
            client.expect("GEOADD a XX CH 1 2 near", 0);
            client.expect("EXISTS a", 0);
        });
    }

    #[test]
    fn a_place_is_logged_with_its_score() {
        on_any_shards(|client| {
            client.expect_effects(
                "GEOADD a NX CH 10.75 59.91 oslo",
                ["ZADD a NX 3684363709426071 oslo"],
            );
            client.expect_effects("GEOADD a 10.75 59.91 oslo", []);
        });
    }
}
