//! Behaviour that applications rely on, and that spans command families.

use crate::testing::{Answer, OK, on_any_shards, with_settings};

#[test]
fn a_command_that_changes_the_connection_applies_to_the_rest_of_its_write() {
    with_settings(&[("requirepass", "pw")], |client| {
        client.send(&["AUTH pw", "HELLO 3", "SELECT 2", "HSET a f v", "HGETALL a"]);
        let wire = String::from_utf8(client.raw_replies()).unwrap();
        assert!(
            wire.starts_with("+OK\r\n%7\r\n")
                && wire.ends_with("+OK\r\n:1\r\n%1\r\n$1\r\nf\r\n$1\r\nv\r\n"),
            "{wire}"
        );
        let mut other = client.another();
        other.expect("AUTH pw", OK);
        other.expect("EXISTS a", 0);
    });
}

#[test]
fn a_scan_of_a_missing_key_ends() {
    on_any_shards(|client| {
        for scan in ["HSCAN", "SSCAN", "ZSCAN"] {
            client.expect(&format!("{scan} missing 1000"), ["0".into(), Answer::Array(Vec::new())]);
        }
    });
}

#[test]
fn clients_can_read_the_servers_description_of_itself() {
    on_any_shards(|client| {
        assert!(client.call("info server").text().contains("redis_version:7.2."));
        assert_eq!(client.info("maxmemory_policy"), "noeviction");
        client.expect("CLIENT SETINFO lib-name demo", OK);
        let line = client.call("CLIENT INFO").text();
        assert!(
            line.contains(" name= ") && line.contains(" sub=0 psub=0 ssub=0 multi=-1 "),
            "{line}"
        );
        client.send(&["SET a 1", "EXPIRE a 157680000", "TTL a"]);
        assert_eq!(client.replies(), [OK, 1.into(), 157_680_000.into()]);
    });
}
