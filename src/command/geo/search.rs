//! Finding the places within a circle or a box.

use super::area::Area;
use super::cell::Cell;
use super::query::{Form, Order, Query};
use super::{reply_distance, reply_point};
use crate::collections::packed_list::Item;
use crate::command::sorted_set::{gather, log_result, store};
use crate::command::table::KeyFlags;
use crate::command::{Args, Command, Context, Keys, Result};
use crate::resp::{Reply, Request};
use crate::value::SortedSet;

const SOURCE: Keys = Keys::at(1, "RO access");
const TARGET: &str = "OW update";
const MAY_STORE: &str = "write denyoom movablekeys";

pub const COMMANDS: &[Command] = &[
    Command::new("georadius", -6, georadius, MAY_STORE, "@geo")
        .keys(&[SOURCE, Keys::after("STORE", 6, TARGET), Keys::after("STOREDIST", 6, TARGET)])
        .find_keys_with(radius_keys::<6>),
    Command::new("georadius_ro", -6, georadius_ro, "readonly", "@geo").keys(&[SOURCE]),
    Command::new("georadiusbymember", -5, georadiusbymember, MAY_STORE, "@geo")
        .keys(&[SOURCE, Keys::after("STORE", 5, TARGET), Keys::after("STOREDIST", 5, TARGET)])
        .find_keys_with(radius_keys::<5>),
    Command::new("georadiusbymember_ro", -5, georadiusbymember_ro, "readonly", "@geo")
        .keys(&[SOURCE]),
    Command::new("geosearch", -7, geosearch, "readonly", "@geo").keys(&[SOURCE]),
    Command::new("geosearchstore", -8, geosearchstore, "write denyoom", "@geo")
        .keys(&[Keys::at(1, TARGET), Keys::at(2, "RO access")]),
];

struct Found<'a> {
    member: Item<'a>,
    score: f64,
    meters: f64,
    /// Its place in the order of discovery, which breaks ties.
    serial: usize,
}

fn georadius(cx: &mut Context, args: Args) -> Result {
    search(cx, args, Form::Radius { by_member: false, may_store: true })
}

fn georadius_ro(cx: &mut Context, args: Args) -> Result {
    search(cx, args, Form::Radius { by_member: false, may_store: false })
}

fn georadiusbymember(cx: &mut Context, args: Args) -> Result {
    search(cx, args, Form::Radius { by_member: true, may_store: true })
}

fn georadiusbymember_ro(cx: &mut Context, args: Args) -> Result {
    search(cx, args, Form::Radius { by_member: true, may_store: false })
}

fn geosearch(cx: &mut Context, args: Args) -> Result {
    search(cx, args, Form::Search { target: None })
}

fn geosearchstore(cx: &mut Context, mut args: Args) -> Result {
    let target = Some(args.key()?);
    search(cx, args, Form::Search { target })
}

/// Of several targets the last counts, whereas a key specification finds the first.
fn radius_keys<const FIRST_OPTION: usize>(
    request: Request,
    visit: &mut dyn FnMut(usize, KeyFlags),
) {
    visit(1, SOURCE.flags);
    let mut options = Args::new(request, FIRST_OPTION);
    while let Some(option) = options.keyword() {
        if matches!(&*option, b"store" | b"storedist") && options.next().is_some() {
            visit(request.len() - options.len() - 1, const { KeyFlags::parse(TARGET) });
        }
    }
}

fn search<'a>(cx: &mut Context, mut args: Args<'a>, form: Form<'a>) -> Result {
    let set = cx.keyspace.read::<SortedSet>(args.key()?)?;
    let query = Query::parse(args, form, set)?;
    let (places, unit) = match set.zip(query.area()) {
        Some((set, area)) => (find(set, area, &query), area.unit),
        None => (Vec::new(), 1.0),
    };
    let Some(target) = query.target else {
        cx.reply.array(places.len());
        places.iter().for_each(|place| reply_place(cx.reply, place, &query, unit));
        return Ok(());
    };
    let result = gather(places.into_iter().map(|place| {
        (place.member, if query.stores_distance { place.meters / unit } else { place.score })
    }));
    // Distances come from the system's trigonometry, and servers break COUNT's ties differently.
    log_result(cx, target, &result);
    let is_radius = matches!(form, Form::Radius { .. });
    store(cx, target, result, if is_radius { "georadiusstore" } else { "geosearchstore" });
    Ok(())
}

fn find<'a>(set: &'a SortedSet, area: Area, query: &Query) -> Vec<Found<'a>> {
    let count = query.count.unwrap_or(usize::MAX);
    let cells = area.cells().into_iter();
    let candidates = cells.flat_map(|cell| set.range(set.ranks_by_score(cell.scores())));
    let within = candidates.enumerate().filter_map(|(serial, (member, score))| {
        let meters = area.meters_to(Cell::from_score(score).center())?;
        Some(Found { member, score, meters, serial })
    });
    let mut places: Vec<_> =
        within.take(if query.takes_any { count } else { usize::MAX }).collect();
    if let Some(order) = query.order {
        let compare = |left: &Found, right: &Found| {
            let nearer = left.meters.total_cmp(&right.meters);
            let first = if order == Order::NearestFirst { nearer } else { nearer.reverse() };
            first.then(left.serial.cmp(&right.serial))
        };
        if count < places.len() {
            places.select_nth_unstable_by(count, compare);
            places.truncate(count);
        }
        places.sort_unstable_by(compare);
    }
    places
}

fn reply_place(reply: &mut Reply, place: &Found, query: &Query, unit: f64) {
    if query.details() > 0 {
        reply.array(1 + query.details());
    }
    reply.bulk(&*place.member.text());
    if query.with_distance {
        reply_distance(reply, place.meters / unit);
    }
    if query.with_hash {
        reply.integer(place.score as i64);
    }
    if query.with_coordinates {
        reply_point(reply, Cell::from_score(place.score).center());
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, error, on_any_shards};

    const ISLANDS: &str = "GEOADD a 179.9 -16.8 east -179.8 -16.8 west 179.9 -17.5 south";

    #[test]
    fn a_search_reaches_across_the_date_line() {
        on_any_shards(|client| {
            client.expect(ISLANDS, 3);
            client.expect("GEORADIUS a 179.99 -16.8 50 km DESC", ["west", "east"]);
            client.expect("GEOSEARCH a FROMMEMBER east BYBOX 20 200 km ASC", ["east", "south"]);
            client.expect("GEORADIUSBYMEMBER_RO a west 1 m WITHDIST", [["west", "0.0000"]]);
            client.expect("GEORADIUS_RO a 179 -18 inf m COUNT 2", ["south", "east"]);
            assert_eq!(client.call("GEORADIUS a 179 -18 900 km COUNT 2 ANY").items().len(), 2);
        });
    }

    #[test]
    fn the_last_target_gets_the_result() {
        on_any_shards(|client| {
            client.expect(ISLANDS, 3);
            client.expect("GEORADIUSBYMEMBER a east 50 km STORE b STORE c", 2);
            client.expect("EXISTS b", 0);
            client.expect("GEOSEARCHSTORE d c FROMMEMBER west BYRADIUS 99 km STOREDIST", 2);
            client.expect("ZRANGEBYSCORE d 31 33", ["east"]);
            client.expect("GEOSEARCHSTORE d b FROMMEMBER west BYRADIUS 99 km", 0);
            client.expect("EXISTS d", 0);
        });
    }

    #[test]
    fn a_search_needs_one_center_and_one_shape() {
        on_any_shards(|client| {
            client.expect("GEOSEARCH a FROMMEMBER x BYRADIUS 1 m", Answer::Array(vec![]));
            client.expect(ISLANDS, 3);
            client.expect(
                "GEOSEARCH a FROMMEMBER x BYRADIUS 1 m",
                error("ERR could not decode requested zset member"),
            );
            client.expect(
                "GeoSearch a FROMLONLAT 0 0 ASC WITHDIST",
                error("ERR exactly one of BYRADIUS and BYBOX can be specified for GeoSearch"),
            );
            client.expect("GEOSEARCH a BYBOX 1 1 m BYRADIUS 1 m", error("ERR syntax error"));
            client.expect("GEORADIUS_RO a 0 0 1 m STORE b", error("ERR syntax error"));
        });
    }

    #[test]
    fn a_stored_result_is_logged_itself() {
        on_any_shards(|client| {
            client.expect("GEOADD a 10.75 59.91 oslo", 1);
            let request = "GEORADIUS a 10 60 99 km COUNT 1 ANY STORE b";
            client.expect_effects(request, ["ZADD b 3684363709426071 oslo"]);
            let request = "GEOSEARCHSTORE b a FROMMEMBER oslo BYRADIUS 1 m STOREDIST";
            client.expect_effects(request, ["MULTI", "DEL b", "ZADD b 0 oslo", "EXEC"]);
            client.expect_effects("GEORADIUS a 10 60 99 km", []);
        });
    }
}
