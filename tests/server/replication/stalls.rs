//! Long waits on one end, which the link and the master's other work must outlast.

use std::time::{Duration, Instant};

use super::feeding::{ask_for_snapshot, write_large};
use super::peers::{PlayedMaster, listen_to};
use super::{start, wait_for};
use crate::harness::wait_until;

#[test]
fn a_snapshot_that_cannot_wait_in_a_file_ends_with_its_last_replica() {
    let folder = tempfile::tempdir().unwrap();
    let master = start(2, &["--rdbcompression", "no", "--dir", folder.path().to_str().unwrap()]);
    folder.close().unwrap();
    let mut client = master.client();
    write_large(&mut client, 3000, "x");
    let (stuck, mut sent) = (ask_for_snapshot(&master, ""), 0);
    wait_until(|| {
        let before = std::mem::replace(&mut sent, client.info("total_net_repl_output_bytes"));
        client.info("mem_clients_slaves") >= 4 << 20 && sent == before
    });
    drop(stuck);
    wait_for(&master, "rdb_bgsave_in_progress:0");
}

#[test]
fn a_master_that_a_client_has_paused_still_shows_that_it_is_there() {
    let master = start(1, &[]);
    let (_replica, mut client) = (listen_to(&master), master.client());
    client.run(["CLIENT PAUSE 3600000 WRITE", "CONFIG SET repl-ping-replica-period 1"]);
    wait_until(|| client.info("master_repl_offset") > 0);
}

#[test]
fn the_time_that_a_snapshot_takes_to_load_is_no_silence_of_the_master() {
    let (load, timeout) = (Duration::from_secs(1), Duration::from_secs(1));
    let replica = start(1, &["--repl-timeout", "1", "--key-load-delay", "1000000"]);
    let (master, began) = (PlayedMaster::of(&replica), Instant::now());
    master.synchronise(&[("a", "1")]).read_to_end();
    assert!(began.elapsed() >= load + timeout, "{:?}", began.elapsed());
}
