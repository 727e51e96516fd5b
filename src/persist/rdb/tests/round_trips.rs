//! Values that commands have built come back from a payload and from a file.

use proptest::collection::vec;
use proptest::prelude::*;

use super::super::{Usage, Writer};
use super::*;
use crate::base::ids::DatabaseId;
use crate::testing::{OK, with_settings};

const LOW_THRESHOLDS: &[(&str, &str)] = &[
    ("hash-max-listpack-entries", "4"),
    ("set-max-intset-entries", "6"),
    ("set-max-listpack-entries", "4"),
    ("zset-max-listpack-entries", "4"),
    ("list-max-listpack-size", "3"),
    ("list-compress-depth", "1"),
    ("stream-node-max-entries", "3"),
];

fn word() -> impl Strategy<Value = String> {
    prop_oneof![
        4 => (any::<i64>(), 0..64u32).prop_map(|(number, shift)| (number >> shift).to_string()),
        4 => "[a-c0-1]{1,30}",
        1 => ("[a-z]{1,9}", 1..700usize).prop_map(|(piece, count)| piece.repeat(count)),
    ]
}

/// The requests that make the key `a` from these words, and the one that reads all of it.
fn requests(kind: usize, words: &[String]) -> (Vec<String>, &'static str) {
    let each = |make: fn(usize, &str) -> String| -> Vec<String> {
        words.iter().enumerate().map(|(index, word)| make(index + 1, word)).collect()
    };
    match kind {
        0 => (each(|_, word| format!("APPEND a {word}")), "GET a"),
        1 => (each(|_, word| format!("RPUSH a {word}")), "LRANGE a 0 -1"),
        2 => (each(|index, word| format!("HSET a {word} {index}")), "HGETALL a"),
        3 => (each(|_, word| format!("SADD a {word}")), "SMEMBERS a"),
        4 => (each(|index, _| format!("SADD a {}", index.pow(7))), "SMEMBERS a"),
        5 => {
            let add = |index, word: &str| format!("ZADD a {} {word}", (index % 7) as f64 / 3.0);
            (each(add), "ZRANGE a 0 -1 WITHSCORES")
        }
        _ => {
            let add = |index, word: &str| format!("XADD a {index} f{} {word}", word.len() % 2);
            let rest =
                ["XGROUP CREATE a g 0", "XREADGROUP GROUP g c COUNT 5 STREAMS a >", "XDEL a 2"];
            ([each(add), rest.map(String::from).into()].concat(), "XINFO STREAM a FULL COUNT 0")
        }
    }
}

fn contents(client: &mut TestClient, request: &str) -> Answer {
    let mut answer = client.call(request);
    if let (Answer::Array(items), "HGETALL a" | "SMEMBERS a") = (&mut answer, request) {
        let size = if request == "HGETALL a" { 2 } else { 1 };
        *items = items.chunks(size).map(|group| Answer::Array(group.to_vec())).collect();
        items.sort();
    }
    answer
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(150))]

    #[test]
    fn every_type_comes_back(
        kind in 0..7usize,
        words in prop_oneof![vec(word(), 1..5), vec(word(), 1..60)],
        has_low_thresholds: bool,
        compresses: bool,
    ) {
        let (writes, read) = requests(kind, &words);
        with_settings(if has_low_thresholds { LOW_THRESHOLDS } else { &[] }, |client| {
            writes.iter().for_each(|write| assert!(!matches!(client.call(write), Answer::Error(_))));
            let (before, encoding) = (contents(client, read), client.call("OBJECT ENCODING a"));
            let payload = dump(client, "a");
            assert_eq!(call(client, &[b"RESTORE", b"a", b"0", &payload, b"REPLACE"]), OK);
            assert_eq!(contents(client, read), before);
            if matches!(kind, 2 | 4 | 5) {
                client.expect("OBJECT ENCODING a", encoding);
            }

            let entry = Payload::verify(&payload).unwrap().entry(b"a", None, &Settings::default());
            let entry = entry.unwrap().unwrap();
            let options = super::super::Options { compresses, ..files::OPTIONS };
            let mut writer = Writer::new(Vec::new(), options);
            writer.key(DatabaseId(0), &entry, Usage::Unknown).unwrap();
            let lines = files::read(&writer.finish().unwrap()[..]).unwrap();
            let sorted = |line: &str| {
                let mut words: Vec<_> = line.split_once(": ").unwrap().1.split(' ').collect();
                words.sort_unstable();
                words.join(" ")
            };
            assert_eq!(sorted(&lines[5]), sorted(&describe(&entry)));
        });
    }
}
