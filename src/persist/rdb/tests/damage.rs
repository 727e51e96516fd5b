//! Whatever is done to a value, it is refused or it is sound.

use super::super::Reader;
use super::*;
use crate::testing::{OK, with_settings};

const ROUNDS: usize = 12_000;

/// Requests that walk and change the key `a` in many ways.
fn exercises(kind: &str) -> &'static str {
    match kind {
        "string" => "GET a; APPEND a x",
        "list" => {
            "LRANGE a 0 -1; LPOS a a RANK -1; LINSERT a AFTER b x; LSET a -1 y; LREM a 0 a; \
             RPUSH a z; LPOP a 2; RPOP a 100"
        }
        "hash" => "HGETALL a; HRANDFIELD a -3 WITHVALUES; HINCRBY a g 1; HSET a f x; HDEL a f g",
        "set" => "SMEMBERS a; SADD a 3 70000; SREM a 5 a; SADD a x; SPOP a 2; SPOP a 100",
        "zset" => {
            "ZRANGE a +inf -inf BYSCORE REV WITHSCORES; ZRANGE a - + BYLEX; ZRANK a b; \
             ZINCRBY a 1 a; ZADD a 1 x; ZUNION 1 a; ZREMRANGEBYSCORE a 0 1; ZPOPMAX a 100"
        }
        _ => {
            "XINFO STREAM a FULL; XINFO GROUPS a; XINFO CONSUMERS a group; XREVRANGE a + -; \
             XRANGE a 6 7; XPENDING a group; XPENDING a group IDLE 1 - + 9; XADD a * f v; \
             XREADGROUP GROUP group ann STREAMS a 0; XREADGROUP GROUP group cy STREAMS a >; \
             XAUTOCLAIM a group bob 0 0; XACK a group 5; XDEL a 7; XTRIM a MINID 6; \
             XGROUP DELCONSUMER a group bob; XINFO GROUPS a; XTRIM a MAXLEN 0; XSETID a 9"
        }
    }
}

fn mutate(value: &mut Vec<u8>, random: &mut fastrand::Rng) {
    for _ in 0..random.usize(1..3) {
        let (place, other) = (random.usize(..value.len()), random.usize(..value.len()));
        match random.u8(..8) {
            0 => value.insert(place, random.u8(..)),
            1 => value.swap(place, other),
            2 => value[place] = value[other],
            3 => value[place] = random.choice([0, 0x7f, 0x80, 0x81, 0xc3, 0xfe, 0xff]).unwrap(),
            4 => value[place] = value[place].wrapping_add(1),
            5 => value[place] = value[place].wrapping_sub(1),
            _ => value[place] ^= 1 << random.u8(..8),
        }
    }
}

#[test]
fn a_mutated_value_is_refused_or_survives_commands() {
    let mut samples: Vec<_> = layouts::samples().into_iter().map(|(value, _)| value).collect();
    samples.extend(std::iter::repeat_n(streams::samples(), 4).flatten());
    with_settings(&[], |client| {
        let (mut random, mut accepted) = (fastrand::Rng::with_seed(fastrand::u64(..)), 0);
        for _ in 0..ROUNDS {
            let mut value = random.choice(&samples).unwrap().clone();
            mutate(&mut value, &mut random);
            let from_file = files::read(&files::file("REDIS0012", &[&files::record(&value)])[..]);
            let Ok(Some(entry)) = decode_with(&value, 12, &Settings::default()) else { continue };
            assert!(from_file.unwrap()[0].ends_with(&describe(&entry)));
            let restore = |client: &mut TestClient, key: &[u8], payload: &[u8]| {
                let answer = call(client, &[b"RESTORE", key, b"0", payload, b"REPLACE"]);
                assert_eq!(answer, OK, "{}", value.escape_ascii());
            };
            restore(client, b"a", &seal(&value, 12));
            let requests: Vec<_> = exercises(entry.kind().name()).split("; ").collect();
            let (first, second) = requests.split_at(random.usize(..requests.len()));
            client.send(first);
            client.replies();
            // Commands must leave it fit to be saved and loaded.
            if client.call("EXISTS a") == 1.into() {
                let payload = dump(client, "a");
                restore(client, b"b", &payload);
            }
            client.send(second);
            assert_eq!(client.replies().len(), second.len());
            accepted += 1;
        }
        assert!((ROUNDS / 10..ROUNDS / 2).contains(&accepted), "{accepted}");
    });
}

/// To set aside room for one of the counts would abort the test.
#[test]
fn a_claimed_length_allocates_nothing() {
    for claim in [u32::MAX.into(), 1 << 50, u64::MAX].map(length) {
        let compressed = [b"\xc3\x02", &claim[..], b"\0a"].concat();
        for type_byte in (0..=25).filter(|byte| !matches!(byte, 6..=8)) {
            for body in [&claim, &compressed] {
                let value = stored(type_byte, &[body]);
                assert!(!matches!(decode_with(&value, 12, &Settings::default()), Ok(Some(_))));
                for record in [files::record(&value), value] {
                    let bytes = [b"REDIS0012", &record[..]].concat();
                    let (mut reader, mut buffer) = (Reader::new(&bytes[..]).unwrap(), Vec::new());
                    while let Ok(Some(_)) = reader.next(&mut buffer) {}
                    assert!(buffer.capacity() < 100);
                }
            }
        }
    }
}
