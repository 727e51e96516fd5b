//! All that a server holds, in a form that can be compared, and data to fill one with.

use std::collections::BTreeMap;

use crate::harness::{Client, Reply, Server};

/// Each key's type, value and deadline by its database and name, and the function libraries.
pub struct Contents(BTreeMap<String, [Reply; 3]>);

/// Every type in every encoding, in several databases.
pub fn fill(client: &mut Client) {
    client.run(include_str!("../../fixtures/0.1.0/base.txt").lines());
}

/// Changes much of what `fill` has made.
pub fn change(client: &mut Client) {
    client.run(include_str!("../../fixtures/0.1.0/increment-1.txt").lines());
    client.run(include_str!("../../fixtures/0.1.0/increment-2.txt").lines());
}

pub fn add_keys(client: &mut Client, count: usize) {
    client.run((0..count).map(|number| format!("SET key:{number} {number}")));
}

impl Contents {
    pub fn of(server: &Server) -> Self {
        let (mut client, mut all) = (server.client(), BTreeMap::new());
        for database in 0..16 {
            let found = client.pipeline([format!("SELECT {database}"), "KEYS *".into()]);
            let keys: Vec<_> = found[1].items().iter().map(Reply::text).collect();
            let kinds = client.pipeline(keys.iter().map(|key| format!("TYPE {key}")));
            let values = client.pipeline(keys.iter().zip(&kinds).map(value_request));
            let deadlines = client.pipeline(keys.iter().map(|key| format!("PEXPIRETIME {key}")));
            for (((key, kind), value), deadline) in
                keys.iter().zip(kinds).zip(values).zip(deadlines)
            {
                let value = comparable(&kind, value);
                all.insert(format!("{key} in database {database}"), [kind, value, deadline]);
            }
        }
        for library in client.call("FUNCTION LIST WITHCODE").items() {
            let name = format!("library {}", library.items()[1].text());
            all.insert(name, [Reply::Null, library.clone(), Reply::Null]);
        }
        Self(all)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[track_caller]
    pub fn assert_is(&self, expected: &Self) {
        self.assert_includes(expected);
        let extra = self.0.keys().find(|name| !expected.0.contains_key(*name));
        assert_eq!(extra, None, "one too many");
    }

    #[track_caller]
    pub fn assert_includes(&self, expected: &Self) {
        for (name, wanted) in &expected.0 {
            let found = self.0.get(name).unwrap_or_else(|| panic!("{name} is missing"));
            if found != wanted {
                let (found, wanted) = (format!("{found:?}"), format!("{wanted:?}"));
                let alike = found.bytes().zip(wanted.bytes()).take_while(|(a, b)| a == b).count();
                let start = found.floor_char_boundary(alike.saturating_sub(100));
                panic!("{name} has {:.300}\nand not {:.300}", &found[start..], &wanted[start..]);
            }
        }
    }
}

fn value_request((key, kind): (&String, &Reply)) -> String {
    match kind.text().as_str() {
        "+string" => format!("GET {key}"),
        "+list" => format!("LRANGE {key} 0 -1"),
        "+hash" => format!("HGETALL {key}"),
        "+set" => format!("SMEMBERS {key}"),
        "+zset" => format!("ZRANGE {key} 0 -1 WITHSCORES"),
        "+stream" => format!("XINFO STREAM {key} FULL COUNT 0"),
        other => panic!("{key} is a {other}"),
    }
}

fn comparable(kind: &Reply, value: Reply) -> Reply {
    let sorted = |width| {
        let mut groups: Vec<_> = value.items().chunks(width).collect();
        groups.sort_by_cached_key(|group| group[0].text());
        Reply::Array(groups.concat())
    };
    match kind.text().as_str() {
        "+set" => sorted(1),
        "+hash" => sorted(2),
        "+stream" => without_passing_fields(&value),
        _ => value,
    }
}

/// The files keep neither the shape of a stream's index nor all of its consumers' times.
fn without_passing_fields(reply: &Reply) -> Reply {
    const PASSING: [&str; 4] = ["radix-tree-keys", "radix-tree-nodes", "seen-time", "active-time"];
    let Reply::Array(items) = reply else { return reply.clone() };
    let kept = items.chunks(2).filter(|pair| PASSING.iter().all(|name| pair[0] != *name));
    Reply::Array(kept.flatten().map(without_passing_fields).collect())
}
