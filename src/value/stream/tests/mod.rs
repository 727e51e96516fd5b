mod entries;
mod groups;

use super::*;

const SMALL_NODES: StreamLimits = StreamLimits { node_entries: 4, node_bytes: 0 };
const FIELD: [(&[u8], &[u8]); 1] = [(b"name", b"value")];

fn id(milliseconds: u64) -> StreamId {
    StreamId::new(milliseconds, 0)
}

/// Entries 1-0 to `count`-0, four to a node.
fn stream_of(count: u64) -> Stream {
    let mut stream = Stream::default();
    for number in 1..=count {
        assert_eq!(stream.add(NewId::Clock(number), FIELD, SMALL_NODES), Ok(id(number)));
    }
    stream
}

/// Checks every running total against a recount.
fn verify(stream: &Stream) {
    let Parts { log, groups, .. } = &*stream.0;
    let mut bytes = allocation_size(size_of::<Parts>());
    bytes += tree::heap_bytes(&log.nodes) + tree::heap_bytes(groups);
    for (base, node) in &log.nodes {
        let live = node.records(*base).filter(|record| record.is_live()).count();
        assert_eq!((node.live(), node.deleted()), (live, node.records(*base).count() - live));
        bytes += node.list().heap_bytes();
    }
    for (name, group) in stream.groups() {
        group.verify();
        bytes += allocation_size(name.len()) + group.heap_bytes();
    }
    assert_eq!(stream.heap_bytes(), bytes);
}
