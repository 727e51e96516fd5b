use proptest::prelude::*;

use crate::base::clock::Timestamp;
use crate::cluster::id::NodeId;
use crate::cluster::node::{Address, Role};
use crate::cluster::topology::{Topology, Transfer};

/// As Redis 7.2 writes it, with a capital letter in the place of each id.
const FILE: &str = "\
A 10.0.0.1:7000@17000,one.example,tls-port=7443,nodename=one,shard-id=D myself,master - 0 0 4 connected 0-99 200 [5->-C] [100-<-C]
B ::1:7001@17001,,tls-port=0,shard-id=D slave,nofailover A 0 0 4 disconnected
C :0@0,,tls-port=0,shard-id=E master,fail,noaddr - 0 0 2 disconnected 100-199 16383
vars currentEpoch 9 lastVoteEpoch 8
";

fn spelled_out(text: &str) -> String {
    let word = |word: &str| match word.as_bytes() {
        [letter @ b'A'..=b'E'] => char::from(letter + 32).to_string().repeat(40),
        _ => word.into(),
    };
    let pieces = text.split_inclusive(|it: char| !it.is_ascii_alphanumeric());
    let split = |piece: &str| {
        let start = piece.trim_end_matches(|it: char| !it.is_ascii_alphanumeric());
        word(start) + &piece[start.len()..]
    };
    pieces.map(split).collect()
}

fn read(text: &str, is_tls: bool) -> Result<Topology, String> {
    Topology::from_file(&spelled_out(text), is_tls, &mut fastrand::Rng::with_seed(1), Timestamp(1))
}

#[test]
fn a_file_is_written_as_it_was_read() {
    let view = read(FILE, false).unwrap();
    assert_eq!(view.to_file(), spelled_out(FILE));
    let line = "A 10.0.0.1:7443@17000,one.example myself,master - 0 0 4 connected 0-99 200 [5->-C] [100-<-C]";
    assert_eq!(view.describe(view.myself(), true), spelled_out(line));
}

#[test]
fn older_files_have_one_port_and_no_groups() {
    let file = "B 10.0.0.2:7001@17005,two myself,slave A 0 1700000000000 3 connected\n\n\
        A 10.0.0.1:7000 master - 0 1700000000000 3 connected 0-16383\n";
    for (is_tls, port, tls_port) in [(false, 7000, 0), (true, 0, 7000)] {
        let view = read(file, is_tls).unwrap();
        let (myself, master) = (view.myself(), view.head_of(view.myself()));
        assert_eq!(
            master.address,
            Address { host: "10.0.0.1".into(), port, tls_port, bus_port: 17000 }
        );
        assert_eq!((myself.group, &*myself.hostname), (master.group, "two"));
        assert_eq!((myself.config_epoch, master.config_epoch, view.current_epoch), (0, 3, 3));
    }
}

#[test]
fn the_files_of_0_1_0_are_read_whole() {
    let [first, second, replica, heir] = [
        "f7dd4161251ba4c86e144263a88390d98be255a4",
        "e712d1c0770d9fdec609586761e9b6e3d8a9e4a0",
        "4f6973ba6683d89c855f7a794bf94dca684b05e2",
        "a059d64b2c0b96153f3abc03a55dc71dcdd32b89",
    ]
    .map(|id| NodeId::parse(id.as_bytes()).unwrap());
    let masters_file = include_str!("../../../tests/fixtures/0.1.0-cluster/master/nodes.conf");
    let replicas_file = include_str!("../../../tests/fixtures/0.1.0-cluster/replica/nodes.conf");
    let moving = vec![(100, Transfer::To(second)), (6000, Transfer::From(second))];
    for (file, me, transfers) in [(masters_file, first, moving), (replicas_file, replica, vec![])] {
        let view = read(file, false).unwrap();
        assert_eq!((view.me, view.nodes.len()), (me, 4));
        assert_eq!((view.current_epoch, view.last_vote_epoch), (5, 5));
        let found = view.transfers.iter().map(|(slot, transfer)| (slot.index(), *transfer));
        assert_eq!(Vec::from_iter(found), transfers);
        for (id, port, role, epoch, slots) in [
            (first, 7001, Role::Master, 1, vec![(0, 5460), (16383, 16383)]),
            (second, 7002, Role::Master, 2, vec![(5461, 10922)]),
            (replica, 7003, Role::Replica(Some(heir)), 5, vec![]),
            (heir, 7004, Role::Master, 5, vec![(10923, 16382)]),
        ] {
            let (node, host) = (&view.nodes[id], "127.0.0.1".into());
            assert_eq!(node.address, Address { host, port, tls_port: 0, bus_port: port + 10_000 });
            assert_eq!((node.role, view.head_of(node).config_epoch), (role, epoch));
            assert_eq!(node.slots.ranges(), slots);
        }
        let named = &view.nodes[first];
        assert_eq!((&*named.hostname, &*named.nickname), ("one.example", "first"));
        let group = view.nodes[replica].group.0.to_string();
        assert_eq!(group, "b4160dcf90c7b8714566795b4b4d60dd5405d9a8");
    }
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (old, new, error) in [
        ("myself,", "", "no node is `myself`"),
        ("slave,", "myself,", "line 2: a second node is `myself`"),
        ("nofailover", "odd", "line 2: \"odd\" is not a node's flag"),
        ("16383", "16384", "line 3: \"16384\" is not a slot"),
        ("100-199", "99-199", "line 3: slot 99 is listed twice"),
        (":7001@", ":70001@", "line 2: \"70001\" is not a port"),
        ("::1:", "::1@2:", "line 2: \"::1@2\" is not a host"),
        (" 4 disconnected", "", "line 2: it has fewer than eight fields"),
        ("lastVoteEpoch 8", "lastVoteEpoch", "line 4: a variable has no value"),
    ] {
        assert_eq!(read(&FILE.replace(old, new), false).err().as_deref(), Some(error));
    }
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(200))]

    #[test]
    fn a_damaged_file_is_refused_or_can_be_written_and_read_again(
        at in 0..FILE.len() - 8,
        len in 0..8usize,
        patch in "[A-E0-9 ,:@=<>\\[\\]\n-]{0,2}",
    ) {
        if let Ok(view) = read(&[&FILE[..at], &patch, &FILE[at + len..]].concat(), false) {
            let again = read(&view.to_file(), false).unwrap();
            assert_eq!((again.me, again.assigned_slots()), (view.me, view.assigned_slots()));
        }
    }
}
