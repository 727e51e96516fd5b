//! What a replica holds and shows as it follows a master.

use super::peers::{PlayedMaster, next_command, wire};
use super::{Writer, assert_same, follow, replica_of, start, syncs, wait_for};
use crate::harness::{Reply, wait_until};
use crate::persistence::contents::{Contents, add_keys, change, fill};

#[test]
fn every_type_arrives_whatever_the_shards_and_the_way() {
    for (theirs, ours, is_diskless, load) in
        [(1, 4, "yes", "disabled"), (4, 1, "no", "swapdb"), (3, 2, "yes", "on-empty-db")]
    {
        let api = if theirs == 3 { "epoll" } else { "io_uring" };
        let master =
            start(theirs, &["--repl-diskless-sync", is_diskless, "--multiplexing-api", api]);
        let replica = start(ours, &["--repl-diskless-load", load]);
        let library = r##""#!lua name=old\nredis.register_function('old', function() end)""##;
        replica.client().run(["SET old 1", &format!("FUNCTION LOAD {library}")]);
        fill(&mut master.client());
        follow(&replica, master.port);
        assert_same(&master, &replica);
        change(&mut master.client());
        assert_same(&master, &replica);
        Contents::of(&replica).assert_is(&Contents::of(&master));
        master.client().run(["FUNCTION FLUSH", "FLUSHALL"]);
        assert_same(&master, &replica);
        assert_eq!(syncs(&master), (1, 0));
    }
}

#[test]
fn a_chain_that_is_built_under_writes_ends_up_the_same() {
    let master = start(2, &[]);
    let writers = [1, 2].map(|seed| Writer::start(&master, seed));
    let middle = replica_of(&master, 4, &[]);
    let ends = [1, 3].map(|shards| replica_of(&middle, shards, &[]));
    let offset = master.client().info("master_repl_offset");
    wait_until(|| master.client().info("master_repl_offset") > offset + 200_000);
    writers.into_iter().for_each(Writer::stop);
    ends.iter().chain([&middle]).for_each(|replica| assert_same(&master, replica));
    assert_eq!((syncs(&master), syncs(&middle)), ((1, 0), (2, 0)));
}

#[test]
fn no_reader_sees_half_a_transaction_or_a_later_write_before_an_earlier() {
    let replica = start(4, &[]);
    let mut link = PlayedMaster::of(&replica).synchronise(&[("a", "0"), ("b", "0"), ("c", "0")]);
    let feeding = std::thread::spawn(move || {
        link.write(wire("MULTI; INCR a; INCR b; EXEC; INCR c").repeat(20_000));
        link
    });
    let (mut reader, mut last) = (replica.client(), 0);
    while last < 20_000 {
        let both = reader.call("MGET a b");
        assert_eq!(both.items()[0], both.items()[1]);
        let in_turn = ["c", "b", "a"].map(|key| reader.call(&format!("GET {key}")).integer());
        assert!(in_turn.is_sorted(), "{in_turn:?}");
        last = in_turn[0];
    }
    feeding.join().unwrap();
}

#[test]
fn a_transaction_counts_only_once_all_of_it_has_come() {
    let replica = start(4, &[]);
    let (master, mut client) = (PlayedMaster::of(&replica), replica.client());
    let mut link = master.synchronise(&[]);
    let (whole, half) = (wire("SELECT 1; SET a 1"), wire("MULTI; SELECT 2; SET b 1"));
    link.write([&*whole, &half].concat());
    wait_for(&replica, &format!("slave_read_repl_offset:{}", 100 + whole.len() + half.len()));
    wait_for(&replica, "db1:keys=1");
    drop(link);
    let (mut link, request) = master.accept();
    assert!(request.ends_with(&format!(" {}", 101 + whole.len())), "{request}");
    let rest = wire("SET c 1; REPLCONF GETACK *");
    link.write([b"+CONTINUE\r\n", &*rest].concat());
    while next_command(&mut link) != format!("REPLCONF ACK {}", 100 + whole.len() + rest.len()) {}
    assert!(client.call("INFO keyspace").text().ends_with("\ndb1:keys=2,expires=0,avg_ttl=0\r\n"));
}

#[test]
fn the_master_alone_decides_what_expires_and_no_limit_binds_it() {
    let limits = ["--keys-limit", "1", "--maxmemory", "1", "--default-ttl", "1h", "--hz", "500"];
    let replica = start(2, &limits);
    let (mut link, mut client) =
        (PlayedMaster::of(&replica).synchronise(&[("a", "1")]), replica.client());
    link.write(wire("SET b 5 PXAT 1; SET c 1"));
    wait_until(|| client.call("DBSIZE").integer() == 3);
    assert_eq!((client.call("GET b"), client.call("TTL c").text()), (Reply::Null, ":-1".into()));
    link.write(wire("INCR b; PERSIST b"));
    wait_until(|| client.call("GET b") == "6");
}

#[test]
fn clients_of_a_replica_hear_of_the_stream() {
    let master = start(2, &[]);
    let replica = replica_of(&master, 4, &["--notify-keyspace-events", "E$"]);
    let [mut watcher, mut subscriber, mut reader, mut monitor, mut cacher] =
        [(); 5].map(|()| replica.client());
    watcher.run(["WATCH a", "MULTI", "PING"]);
    let id = subscriber.call("CLIENT ID").integer();
    subscriber.run([
        "SUBSCRIBE __redis__:invalidate",
        "SUBSCRIBE __keyevent@0__:set",
        "SUBSCRIBE news",
        "SSUBSCRIBE local",
    ]);
    cacher.run([&*format!("CLIENT TRACKING ON REDIRECT {id}"), "GET a"]);
    reader.write("XREAD BLOCK 0 STREAMS c d $ $\r\n");
    wait_for(&replica, "blocked_clients:1");
    monitor.run(["MONITOR"]);
    master.client().run(["SET a 1", "PUBLISH news x", "SPUBLISH local y", "XADD d 1-1 f v"]);
    for channel in ["__keyevent@0__:set", "__redis__:invalidate", "news", "local"] {
        assert_eq!(subscriber.read().items()[1], channel);
    }
    assert_eq!(reader.read().items()[0].items()[0], "d");
    assert!(
        monitor
            .read()
            .text()
            .ends_with(&format!("[0 127.0.0.1:{}] \"SET\" \"a\" \"1\"", master.port))
    );
    assert_eq!(watcher.call("EXEC"), Reply::Null);
}

#[test]
fn a_snapshot_that_replaces_the_data_reaches_watchers_and_blocked_readers() {
    let (master, replica) = (start(1, &[]), start(4, &["--replicaof", "127.0.0.1", "1"]));
    master.client().run(["SET a 1"]);
    let (mut watcher, mut reader) = (replica.client(), replica.client());
    follow(&replica, master.port);
    assert_same(&master, &replica);
    watcher.run(["WATCH b", "MULTI", "PING"]);
    reader.write("XREAD BLOCK 0 STREAMS c $\r\n");
    wait_for(&replica, "blocked_clients:1");
    let writes = ["SET b 1", "XADD c 1-1 f v"];
    let resync = ["MULTI", "DEBUG CHANGE-REPL-ID", "CLIENT KILL TYPE replica"];
    master.client().run([&resync[..], &writes, &["EXEC"]].concat());
    assert_eq!(reader.read().items()[0].items()[0], "c");
    assert_eq!((watcher.call("EXEC"), syncs(&master)), (Reply::Null, (2, 0)));
}

#[test]
fn a_reader_waits_for_a_small_snapshot_and_sees_all_of_it() {
    let (master, replica) = (start(1, &[]), start(4, &[]));
    let mut reader = replica.client();
    add_keys(&mut master.client(), 5000);
    follow(&replica, master.port);
    loop {
        let replies = reader.pipeline(["PING", "MULTI", "DBSIZE", "EXEC"].map(String::from));
        assert_eq!(replies[0], "+PONG");
        match replies[3].items()[0].integer() {
            0 => {}
            count => break assert_eq!(count, 5000),
        }
    }
}

#[test]
fn a_password_is_given_and_never_shown() {
    let master = start(1, &["--requirepass", "other"]);
    let mut owner = master.client();
    owner.run(["AUTH other", "ACL SETUSER copier on >sesame +psync +replconf +ping", "SET a 1"]);
    let replica = start(2, &["--replicaof", "127.0.0.1", &master.port.to_string()]);
    wait_for(&replica, "master_link_error:it wants a password");
    let mut client = replica.client();
    client.run(["CONFIG SET masterauth sesame"]);
    wait_for(&replica, "masterauth: -WRONGPASS");
    client.run(["CONFIG SET masteruser copier"]);
    wait_until(|| client.call("GET a") == "1");
    assert!(!replica.log().contains("sesame"));
}
