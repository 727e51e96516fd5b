//! Expiry, eviction and the limits, as a client sees them.

use crate::testing::{NULL, OK, TestClient, error, on_any_shards, with_settings};

fn info(client: &mut TestClient, field: &str) -> usize {
    let (text, prefix) = (client.call("INFO").text(), format!("{field}:"));
    text.lines().find_map(|line| line.strip_prefix(&prefix)).unwrap().parse().unwrap()
}

/// Sets `count` keys to a value of 200 bytes, with `options` after it.
fn fill(client: &mut TestClient, prefix: &str, count: usize, options: &str) {
    let value = "v".repeat(200);
    let requests = (0..count).map(|number| format!("SET {prefix}{number} {value} {options}"));
    client.send(&requests.collect::<Vec<_>>());
    assert_eq!(client.replies(), vec![OK; count]);
}

#[track_caller]
fn assert_survivors(client: &mut TestClient, prefix: &str, least: usize) {
    let count = client.call(&format!("KEYS {prefix}*")).items().len();
    assert!(count >= least, "{count} keys of {prefix} are left");
}

#[test]
fn an_expired_key_is_gone_for_every_reader() {
    on_any_shards(|client| {
        client.send(&[
            "SET a 1 PXAT 1",
            "KEYS *",
            "RANDOMKEY",
            "SET a 1 PXAT 1",
            "INCR a",
            "TTL a",
        ]);
        assert_eq!(
            client.replies(),
            [OK, Vec::<i64>::new().into(), NULL, OK, 1.into(), (-1).into()]
        );
        assert_eq!(info(client, "expired_keys"), 2);
    });
}

#[test]
fn the_cron_removes_untouched_keys_and_their_memory() {
    with_settings(&[("hz", "100")], |client| {
        let empty = info(client, "used_memory");
        client.expect("SELECT 3", OK);
        fill(client, "brief", 3000, "PX 1");
        client.wait_until(|client| client.call("DBSIZE") == 0.into());
        assert_eq!((info(client, "expired_keys"), info(client, "used_memory")), (3000, empty));
    });
}

#[test]
fn default_ttl_goes_to_keys_that_are_created_or_overwritten() {
    with_settings(&[("default-ttl", "500s")], |client| {
        client.send(&[
            "SET a 1",
            "RPUSH b x",
            "INCR c",
            "SET d 1 EX 9",
            "SADD s x",
            "SUNIONSTORE e s",
        ]);
        client.replies();
        for (key, ttl) in [("a", 500), ("b", 500), ("c", 500), ("d", 9), ("e", 500)] {
            client.expect(&format!("TTL {key}"), ttl);
        }
        client.send(&["PERSIST c", "INCR c", "TTL c", "SET c 1", "TTL c"]);
        assert_eq!(client.replies()[2..], [(-1).into(), OK, 500.into()]);
    });
}

#[test]
fn every_policy_keeps_memory_near_the_budget() {
    const BUDGET: usize = 300 * 1024;
    for policy in [
        "allkeys-lru",
        "allkeys-lfu",
        "allkeys-random",
        "volatile-lru",
        "volatile-lfu",
        "volatile-random",
        "volatile-ttl",
        "simple-first",
    ] {
        with_settings(&[("maxmemory", "300kb"), ("maxmemory-policy", policy)], |client| {
            for prefix in ["{tag}", "spread", "{other}"] {
                fill(client, prefix, 1500, "EX 1000");
                let percent = info(client, "used_memory") * 100 / BUDGET;
                assert!((90..=100).contains(&percent), "{policy}: {percent}%");
            }
        });
    }
}

#[test]
fn without_a_victim_writes_are_refused_and_nothing_is_lost() {
    for policy in ["noeviction", "volatile-lru"] {
        on_any_shards(|client| {
            fill(client, "key", 1000, "");
            client.expect(&format!("CONFIG SET maxmemory 100kb maxmemory-policy {policy}"), OK);
            client.expect(
                "SET a 1",
                error("OOM command not allowed when used memory > 'maxmemory'."),
            );
            client.expect("DBSIZE", 1000);
            client.expect("DEL key1", 1);
        });
    }
}

/// Random eviction leaves about 1,080. A shard finds the cold keys after a random number of
/// batches, so each batch is one write: a long wait then costs a dozen keys, not hundreds.
#[test]
fn lfu_spares_keys_in_use_even_when_the_cold_ones_are_on_another_shard() {
    with_settings(&[("maxmemory", "500kb"), ("maxmemory-policy", "allkeys-lfu")], |client| {
        fill(client, "{a}cold", 2500, "");
        for number in 0..1500 {
            fill(client, &format!("{{b}}hot{number}:"), 1, "");
            client.expect(&format!("TOUCH {{b}}hot{number}:0"), 1);
        }
        assert_survivors(client, "{b}hot", 1300);
    });
}

/// Random eviction leaves about 205. The new keys come in short pipelines, since a long one has
/// one shard evict hundreds in a row, and use up its cold keys before the others have begun.
#[test]
fn lru_spares_keys_in_use() {
    with_settings(&[("maxmemory", "500kb"), ("maxmemory-policy", "allkeys-lru")], |client| {
        fill(client, "hot", 300, "");
        fill(client, "cold", 1500, "");
        client.wait_until(|client| client.call("OBJECT IDLETIME cold1499").integer() > 0);
        client.expect(&(0..300).fold("TOUCH".to_owned(), |all, n| format!("{all} hot{n}")), 300);
        (0..60).for_each(|round| fill(client, &format!("new{round}:"), 20, ""));
        assert_survivors(client, "hot", 260);
    });
}

/// Random eviction leaves about 115.
#[test]
fn volatile_ttl_takes_the_nearest_deadlines_and_no_lasting_key() {
    with_settings(&[("maxmemory", "500kb"), ("maxmemory-policy", "volatile-ttl")], |client| {
        fill(client, "lasting", 500, "");
        fill(client, "late", 300, "EX 9000");
        fill(client, "soon", 3000, "EX 900");
        assert_survivors(client, "lasting", 500);
        assert_survivors(client, "late", 220);
    });
}

#[test]
fn keys_limit_is_exact_and_spares_the_new_key() {
    for settings in [&[("keys-limit", "3")][..], &[("keys-limit", "3"), ("eviction", "lru")]] {
        with_settings(settings, |client| {
            client.expect("MSET a 1 b 1 c 1", OK);
            client.expect("SET a 2", OK);
            client.expect("SET d 1 XX", NULL);
            assert_eq!(info(client, "evicted_keys"), 0);
            for number in 0..50 {
                client.expect(&format!("SET key{number} 1"), OK);
                client.expect(&format!("GET key{number}"), "1");
                client.expect("DBSIZE", 3);
            }
            assert_eq!(info(client, "evicted_keys"), 50);
            client.expect("MSET a 1 b 1 c 1 d 1 e 1", OK);
            client.expect("DBSIZE", 3);
        });
    }
}

#[test]
fn keys_limit_under_noeviction_refuses_only_new_keys() {
    with_settings(&[("keys-limit", "2"), ("eviction", "noeviction")], |client| {
        client.expect("MSET a 1 b 1 a 2", OK);
        let refusal = error("OOM command not allowed when keys would exceed 'keys-limit'.");
        client.expect("SET c 1", refusal.clone());
        client.expect("COPY a a DB 1", refusal);
        client.expect("INCR a", 3);
        client.expect("RENAME a c", OK);
        client.expect("DEL b", 1);
        client.expect("SET d 1", OK);
    });
}

#[test]
fn eviction_ratio_evicts_its_share_at_once() {
    with_settings(&[("keys-limit", "100"), ("eviction-ratio", "0.4")], |client| {
        let sizes = (0..400).map(|number| {
            client.expect(&format!("SET key{number} 1"), OK);
            client.call("DBSIZE").integer()
        });
        let sizes: Vec<_> = sizes.skip(100).collect();
        assert_eq!((sizes.iter().min(), sizes.iter().max()), (Some(&61), Some(&100)));
    });
}

#[test]
fn lowering_a_limit_evicts_without_a_write() {
    on_any_shards(|client| {
        fill(client, "key", 3000, "");
        client.expect("CONFIG SET keys-limit 2000", OK);
        client.wait_until(|client| client.call("DBSIZE") == 2000.into());
        client.expect("CONFIG SET maxmemory 100kb maxmemory-policy allkeys-random", OK);
        client.wait_until(|client| info(client, "used_memory") <= 100 * 1024);
    });
}

#[test]
fn a_large_value_leaves_the_count_at_once_and_is_freed_in_the_background() {
    on_any_shards(|client| {
        let empty = info(client, "used_memory");
        let members: String = (0..5000).map(|number| format!(" member{number}")).collect();
        client.expect(&format!("SADD a{members}"), 5000);
        client.expect("DEL a", 1);
        assert_eq!(info(client, "used_memory"), empty);
        client.wait_until(|client| info(client, "lazyfreed_objects") == 1);
    });
}

#[test]
fn a_large_write_is_made_up_for_before_it_is_answered() {
    with_settings(&[("maxmemory", "200kb"), ("maxmemory-policy", "volatile-random")], |client| {
        client.expect("SET a 1 EX 1000", OK);
        client.expect("SETRANGE b 300000 x", 300_001);
        client.expect("EXISTS a", 0);
    });
}

#[test]
fn blocked_moves_keep_to_keys_limit() {
    with_settings(&[("keys-limit", "2"), ("eviction", "noeviction")], |client| {
        let mut movers = [client.another(), client.another()];
        movers[0].send(&["BLMOVE a b LEFT LEFT 0"]);
        movers[1].send(&["BLMOVE a c LEFT LEFT 0"]);
        client.expect("RPUSH a x y z", 3);
        assert_eq!(movers[0].replies(), ["x".into()]);
        assert_eq!(
            movers[1].replies(),
            [error("OOM command not allowed when keys would exceed 'keys-limit'.")]
        );
        client.expect("LRANGE a 0 -1", ["y", "z"]);
        client.expect("DBSIZE", 2);
    });
}
