//! The three layouts of a stream.

use super::*;

/// The entries 5-0, 6-0 (deleted) and 7-0, the last with a name of its own.
const NODE: &str = "2 1 1 f 0  2 0 0 a 4  3 1 0 b 4  0 2 0 1 g c 6";

struct Parts {
    type_byte: u8,
    nodes: Vec<(u64, &'static str)>,
    len: u64,
    last: u64,
    added: u64,
    pending: Vec<u64>,
    consumers: Vec<(&'static str, Vec<u64>)>,
}

impl Parts {
    fn new(type_byte: u8) -> Self {
        let (nodes, consumers) = (vec![(5, NODE)], vec![("ann", vec![5]), ("bob", vec![6])]);
        Parts { type_byte, nodes, len: 2, last: 7, added: 3, pending: vec![5, 6], consumers }
    }

    fn stored(&self) -> Vec<u8> {
        let raw_id = |time: &u64| [time.to_be_bytes(), [0; 8]].concat();
        let time = |time: i64| time.to_le_bytes().to_vec();
        let since = |type_byte, bytes| if self.type_byte >= type_byte { bytes } else { Vec::new() };
        let lengths = |numbers: &[u64]| numbers.iter().flat_map(|it| length(*it)).collect();
        let counted = |parts: Vec<Vec<u8>>| [length(parts.len() as u64), parts.concat()].concat();
        let node = |(base, items): &(u64, &str)| [string(raw_id(base)), listpack(items)].concat();
        let pending = |id| [raw_id(id), time(1000), length(4)].concat();
        let consumer = |(name, ids): &(&str, Vec<u64>)| {
            let ids = counted(ids.iter().map(raw_id).collect());
            [string(name), time(2000), since(21, time(-1)), ids].concat()
        };
        let parts = [
            vec![self.type_byte],
            counted(self.nodes.iter().map(node).collect()),
            lengths(&[self.len, self.last, 0]),
            since(19, lengths(&[5, 0, 6, 0, self.added])),
            [length(1), string("group"), lengths(&[7, 0]), since(19, length(3))].concat(),
            counted(self.pending.iter().map(pending).collect()),
            counted(self.consumers.iter().map(consumer).collect()),
        ];
        parts.concat()
    }
}

pub fn samples() -> [Vec<u8>; 3] {
    [15, 19, 21].map(|type_byte| Parts::new(type_byte).stored())
}

#[test]
fn each_layout_keeps_what_it_has_and_the_rest_is_estimated() {
    let expected = [(2, 0, Some(2000)), (3, 6, Some(2000)), (3, 6, None)];
    for (value, (added, deleted, active_at)) in samples().iter().zip(expected) {
        let entry = decode_with(value, 11, &Settings::default()).unwrap().unwrap();
        assert_eq!(describe(&entry), "stream: 5-0 f=a 7-0 g=c");
        let Some(Value::Stream(stream)) = entry.value() else { panic!("no stream") };
        assert_eq!(
            (stream.entries_added(), stream.max_deleted_id().milliseconds),
            (added, deleted)
        );
        let group = stream.group(b"group").unwrap();
        assert_eq!(group.progress().entries_read, Some(added));
        let (bob, held) =
            (group.consumer(b"bob").unwrap(), group.pending(StreamId::new(6, 0)).unwrap());
        assert_eq!((bob.seen_at, bob.active_at, bob.pending_count()), (2000, active_at, 1));
        assert_eq!((held.consumer(), held.delivered_at, held.deliveries), (&b"bob"[..], 1000, 4));
    }
}

#[test]
fn deleted_entries_that_xsetid_went_back_past_are_dropped() {
    let nodes =
        vec![(4, "1 2 1 f 0  3 0 0 x 4  2 1 0 a 4  3 9 0 y 4"), (7, "1 0 1 g 0  2 0 0 c 4")];
    assert_eq!(outcome(&Parts { nodes, ..Parts::new(15) }.stored(), 9), "stream: 5-0 f=a 7-0 g=c");
}

#[test]
fn an_inconsistent_stream_is_refused() {
    let sound = || Parts::new(21);
    let with_node = |items| Parts { nodes: vec![(5, items)], len: 1, ..sound() };
    let with_consumers = |consumers| Parts { consumers, ..sound() };
    for (parts, fault) in [
        (with_node(""), "malformed"),
        (with_node("0 0 1 f 0"), "malformed"),
        (with_node("2 0 1 f 0  2 0 0 a 4"), "malformed"),
        (with_node("1 0 1 f 0  2 0 0 a 5"), "malformed"),
        (with_node("1 0 1 f 0  2 x 0 a 4"), "malformed"),
        (with_node("1 0 1 f 0  130 0 0 a 4"), "malformed"),
        (with_node("1 0 1 f 0  0 0 0 9223372036854775807 4"), "malformed"),
        (with_node("2 0 1 f 0  2 0 0 a 4  2 0 0 b 4"), "out of order"),
        (Parts { nodes: vec![(5, NODE), (5, NODE)], len: 4, ..sound() }, "out of order"),
        (Parts { last: 6, ..sound() }, "out of order"),
        (Parts { len: 3, ..sound() }, "counts"),
        (Parts { added: 1, ..sound() }, "counts"),
        (Parts { added: u64::MAX, ..sound() }, "counts"),
        (Parts { pending: vec![5, 6, 6], ..sound() }, "comes twice"),
        (with_consumers(vec![("ann", vec![5])]), "has no consumer"),
        (with_consumers(vec![("ann", vec![5]), ("ann", vec![6])]), "comes twice"),
        (with_consumers(vec![("ann", vec![5, 6]), ("bob", vec![6])]), "another's"),
    ] {
        let outcome = outcome(&parts.stored(), 11);
        assert!(outcome.contains(fault), "{outcome} is not {fault}");
    }
}
