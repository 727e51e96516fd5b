//! One row of the table in the form that COMMAND INFO gives.

use crate::command::table::{Begin, Command, Find, Flags, Keys};
use crate::resp::Reply;

/// The keys of a command as clients older than key specifications understand them.
#[derive(Default)]
struct KeyRange {
    first: isize,
    /// If negative, it counts from the end.
    last: isize,
    step: usize,
    /// Some keys lie outside it.
    is_partial: bool,
}

pub fn describe(reply: &mut Reply, command: &Command) {
    const MOVABLE: Flags = Flags::parse("movablekeys");
    let range = KeyRange::of(command.keys);
    let flags = if range.is_partial { command.flags.with(MOVABLE) } else { command.flags };
    reply.array(10);
    reply.bulk(command.name);
    reply.integer(command.arity);
    write_names(reply, flags.names());
    reply.integer(range.first);
    reply.integer(range.last);
    reply.integer(range.step);
    write_names(reply, command.categories.names());
    let tips = command.tips.split_whitespace();
    reply.set(tips.clone().count());
    tips.for_each(|tip| reply.bulk(tip));
    reply.set(command.keys.len());
    command.keys.iter().for_each(|keys| write_specification(reply, keys));
    match command.subcommands.len() {
        0 => reply.set(0),
        count => reply.array(count),
    }
    command.subcommands.iter().for_each(|subcommand| describe(reply, subcommand));
}

pub fn write_names(reply: &mut Reply, names: impl Iterator<Item = &'static str> + Clone) {
    reply.set(names.clone().count());
    names.for_each(|name| reply.status(name));
}

impl KeyRange {
    /// Joins the specifications at fixed places, as long as each begins where the last ended.
    fn of(specifications: &[Keys]) -> Self {
        let mut range = Self::default();
        for keys in specifications {
            let (Begin::Index(index), Find::Range { last, step, .. }) = (keys.begin, keys.find)
            else {
                range.is_partial = true;
                continue;
            };
            let first = index as isize;
            let last = if last < 0 { last } else { first + last };
            if range.first == 0 {
                range = Self { first, last, step, ..range };
            } else if (range.step, step, range.last + 1) == (1, 1, first) {
                range.last = last;
            } else {
                range.is_partial = true;
            }
        }
        range
    }
}

fn write_specification(reply: &mut Reply, keys: &Keys) {
    reply.map(3);
    reply.bulk("flags");
    write_names(reply, keys.flags.names());
    reply.bulk("begin_search");
    match keys.begin {
        Begin::Index(index) => write_method(reply, "index", &[("index", index as isize)]),
        Begin::Keyword { word, from } => {
            open_method(reply, "keyword", 2);
            ["keyword", word, "startfrom"].iter().for_each(|text| reply.bulk(text));
            reply.integer(from);
        }
        Begin::Unknown => write_method(reply, "unknown", &[]),
    }
    reply.bulk("find_keys");
    match (keys.begin, keys.find) {
        (Begin::Unknown, _) => write_method(reply, "unknown", &[]),
        (_, Find::Range { last, step, limit }) => {
            let terms = [("lastkey", last), ("keystep", step as isize), ("limit", limit as isize)];
            write_method(reply, "range", &terms);
        }
        (_, Find::Counted) => {
            write_method(reply, "keynum", &[("keynumidx", 0), ("firstkey", 1), ("keystep", 1)]);
        }
    }
}

fn write_method(reply: &mut Reply, kind: &str, terms: &[(&str, isize)]) {
    open_method(reply, kind, terms.len());
    for &(name, value) in terms {
        reply.bulk(name);
        reply.integer(value);
    }
}

fn open_method(reply: &mut Reply, kind: &str, terms: usize) {
    reply.map(2);
    ["type", kind, "spec"].iter().for_each(|text| reply.bulk(text));
    reply.map(terms);
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, on_any_shards, status};

    #[test]
    fn the_key_range_covers_what_it_can_and_the_rest_is_movable() {
        on_any_shards(|client| {
            for (name, range, is_movable) in [
                ("ping", [0, 0, 0], false),
                ("get", [1, 1, 1], false),
                ("mset", [1, -1, 2], false),
                ("rename", [1, 2, 1], false),
                ("bitop", [2, -1, 1], false),
                ("bzpopmin", [1, -2, 1], false),
                ("zunionstore", [1, 1, 1], true),
                ("xread", [0, 0, 0], true),
            ] {
                let row = client.call(&format!("COMMAND INFO {name}")).items()[0].items();
                assert_eq!(row[3..6], range.map(Answer::from), "{name}");
                assert_eq!(row[2].items().contains(&status("movablekeys")), is_movable, "{name}");
            }
        });
    }
}
