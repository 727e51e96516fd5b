//! A key's slot, and a slot's keys.

use super::require_cluster;
use crate::base::slot::Slot;
use crate::command::{Args, Context, Error, Result};

pub fn keyslot(cx: &mut Context, mut args: Args) -> Result {
    require_cluster(cx)?;
    cx.reply.integer(Slot::of(args.bytes()?).index());
    Ok(())
}

pub fn countkeysinslot(cx: &mut Context, mut args: Args) -> Result {
    require_cluster(cx)?;
    let slot = numbered(args.integer()?).ok_or(Error::new("ERR Invalid slot"))?;
    cx.reply.integer(cx.keyspace.count_keys_in_slot(slot));
    Ok(())
}

pub fn getkeysinslot(cx: &mut Context, mut args: Args) -> Result {
    require_cluster(cx)?;
    let (slot, most) = (numbered(args.integer()?), usize::try_from(args.integer()?).ok());
    let (slot, most) = slot.zip(most).ok_or(Error::new("ERR Invalid slot or number of keys"))?;
    let count = cx.keyspace.count_keys_in_slot(slot).min(most);
    cx.reply.array(count);
    cx.keyspace.keys_in_slot(slot).take(count).for_each(|key| cx.reply.bulk(key));
    Ok(())
}

fn numbered(number: i64) -> Option<Slot> {
    Slot::new(number.try_into().ok()?)
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, OK, TestClient, error, on_any_shards, with_settings};

    const EMULATED: &[(&str, &str)] = &[("cluster-enabled", "emulated")];

    #[track_caller]
    fn expect_in_slot_of_a(client: &mut TestClient, keys: Vec<String>) {
        client.expect("CLUSTER COUNTKEYSINSLOT 15495", keys.len() as i64);
        client.expect_unordered("CLUSTER GETKEYSINSLOT 15495 1000000", keys);
    }

    #[test]
    fn a_server_outside_a_cluster_says_so() {
        on_any_shards(|client| {
            for request in ["KEYSLOT a", "COUNTKEYSINSLOT 1", "GETKEYSINSLOT 1 1", "HELP"] {
                let disabled = error("ERR This instance has cluster support disabled");
                client.expect(&format!("CLUSTER {request}"), disabled);
            }
        });
    }

    #[test]
    fn slots_and_counts_are_checked() {
        with_settings(EMULATED, |client| {
            client.expect("CLUSTER KEYSLOT x{a}y", 15495);
            client.expect("CLUSTER COUNTKEYSINSLOT 16384", error("ERR Invalid slot"));
            for words in ["-1 1", "16384 1", "1 -1"] {
                let invalid = error("ERR Invalid slot or number of keys");
                client.expect(&format!("CLUSTER GETKEYSINSLOT {words}"), invalid);
            }
            client.expect("CLUSTER GETKEYSINSLOT 1 5", Answer::Array(Vec::new()));
        });
    }

    #[test]
    fn a_slots_keys_follow_every_kind_of_change() {
        with_settings(EMULATED, |client| {
            client.send(&["MSET {a}1 x {a}2 x {a}3 x b x", "RENAME {a}1 c", "RENAME b {a}4"]);
            client.send(&["EXPIRE {a}2 100", "SET {a}2 longer-than-before", "DEL {a}3"]);
            client.send(&["SADD {a}5 x", "SREM {a}5 x", "RPUSH {a}6 x", "SET {a}7 x PX 1"]);
            client.replies();
            client.wait_until(|client| client.call("EXISTS {a}7") == 0.into());
            expect_in_slot_of_a(client, ["{a}2", "{a}4", "{a}6"].map(String::from).into());
            assert_eq!(client.call("CLUSTER GETKEYSINSLOT 15495 2").items().len(), 2);
            client.expect("FLUSHALL", OK);
            expect_in_slot_of_a(client, Vec::new());
        });
    }

    #[test]
    fn the_index_follows_eviction_and_gives_its_memory_back() {
        let limits = [("keys-limit", "300"), ("maxmemory-policy", "allkeys-random")];
        with_settings(&[EMULATED, &limits].concat(), |client| {
            client.send(&["SET a x", "DEL a"]);
            client.replies();
            let empty = client.info("used_memory");
            client.send(&(0..1000).map(|index| format!("SET {{a}}{index} x")).collect::<Vec<_>>());
            client.replies();
            let keys: Vec<_> = client.call("KEYS *").items().iter().map(Answer::text).collect();
            assert!((1..=300).contains(&keys.len()), "{}", keys.len());
            expect_in_slot_of_a(client, keys.clone());
            client.expect(&format!("DEL {}", keys.join(" ")), keys.len() as i64);
            assert_eq!(client.info("used_memory"), empty);
        });
    }

    #[test]
    fn one_tag_may_hold_many_segments_of_keys() {
        with_settings(EMULATED, |client| {
            let keys: Vec<_> = (0..5000).map(|index| format!("{{a}}{index}")).collect();
            client.expect(&format!("MSET b x {} x", keys.join(" x ")), OK);
            expect_in_slot_of_a(client, keys.clone());
            client.expect(&format!("DEL {}", keys[100..].join(" ")), 4900);
            expect_in_slot_of_a(client, keys[..100].into());
        });
    }
}
