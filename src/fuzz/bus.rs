//! The target for a cluster node: its file, and what a peer sends it.

use std::net::Ipv4Addr;

use crate::base::clock::Timestamp;
use crate::cluster::{Action, Decoder, Ends, Member, Options, Progress, Topology};
use crate::config::Settings;

/// This byte and the next stand for a whole map of slots, filled with the latter.
const SLOT_MAP: u8 = 0xfe;

/// A `nodes.conf`, a zero byte, and messages. The node must always be able to read its own file,
/// and its peers whatever it sends.
pub fn node(bytes: &[u8]) {
    let (file, messages) = bytes.split_at(memchr::memchr(0, bytes).map_or(0, |end| end + 1));
    let (mut random, mut now) = (fastrand::Rng::with_seed(1), Timestamp(1_700_000_000_000));
    let file = String::from_utf8_lossy(file);
    let Ok(view) = Topology::from_file(file.trim_end_matches('\0'), false, &mut random, now) else {
        return;
    };
    let settings = Settings { cluster_node_timeout: 1000, ..Settings::default() };
    let mut member = Member::new(view, Options::new(&settings), random.fork(), now);
    let ends = || Ends { local: Ipv4Addr::LOCALHOST.into(), remote: Ipv4Addr::LOCALHOST.into() };
    let (mut links, mut decoder) = (vec![member.accepted(ends())], Decoder::new(false));
    decoder.push(&expanded(messages));
    while let Ok(Some(message)) = decoder.next(1 << 20) {
        member.receive(links[random.usize(..links.len())], message);
        now.0 += 400;
        member.observe(now, Progress { offset: 1, fed: Some(now), is_loading: false });
        member.tick();
        let output = member.take_output();
        member.take_routes();
        if let Some(file) = output.file {
            let read = Topology::from_file(&file, false, &mut random, now);
            assert_eq!(read.err(), None, "{file}");
        }
        for action in output.actions {
            match action {
                Action::Connect { link, .. } => {
                    member.connected(link, ends());
                    links.push(link);
                }
                Action::Send(_, bytes) => {
                    let mut peer = Decoder::new(false);
                    peer.push(&bytes);
                    assert!(peer.next(1 << 20).unwrap().is_some());
                }
                Action::Close(_) | Action::Deliver(_) => {}
            }
        }
    }
}

fn expanded(mut bytes: &[u8]) -> Vec<u8> {
    let mut wire = Vec::new();
    loop {
        bytes = match bytes {
            [SLOT_MAP, fill, rest @ ..] => {
                wire.extend([*fill; 2048]);
                rest
            }
            [byte, rest @ ..] => {
                wire.push(*byte);
                rest
            }
            [] => return wire,
        };
    }
}
