use proptest::prelude::*;

use super::*;
use crate::base::slot::Slot;

fn id(letter: u8) -> NodeId {
    NodeId::parse(&[letter; 40]).unwrap()
}

fn message(body: Body) -> Message {
    let header = Header {
        sender: id(b'a'),
        current_epoch: 7,
        config_epoch: 5,
        slots: Slot::all().skip(9).take(2).collect(),
        offset: 0x0102,
        master: Some(id(b'b')),
        address: Address { host: "10.0.0.1".into(), port: 1, tls_port: 2, bus_port: 3 },
        flags: Flags::REPLICA,
        is_cluster_down: true,
        is_paused: true,
        is_forced: false,
    };
    Message { header, body }
}

fn ping() -> Message {
    let address = Address { host: "::1".into(), port: 4, tls_port: 5, bus_port: 6 };
    let heartbeat = Heartbeat {
        rumours: vec![Rumour {
            id: id(b'c'),
            asked: 8,
            answered: 9,
            address,
            flags: Flags::FAILED,
        }],
        hostname: "eight.ex".into(),
        nickname: "one".into(),
        bans: vec![(id(b'd'), 60)],
        group: Some(GroupId(id(b'e'))),
    };
    message(Body::Heartbeat(Kind::Ping, heartbeat))
}

fn every_kind() -> Vec<Message> {
    let publication = Publication { is_sharded: true, channel: "news".into(), payload: "".into() };
    let bodies = [
        Body::Heartbeat(Kind::Meet, Heartbeat::default()),
        Body::Fail(id(b'c')),
        Body::Publish(publication),
        Body::VoteRequest,
        Body::Vote,
        Body::Update(Claim { owner: id(b'c'), epoch: 9, slots: SlotSet::full() }),
        Body::HandoverRequest,
        Body::Foreign(99),
    ];
    bodies.into_iter().map(message).chain([ping()]).collect()
}

fn decode(bytes: &[u8], payload_limit: usize) -> Result<Option<Message>, Malformed> {
    let mut decoder = Decoder::new(false);
    decoder.push(bytes);
    decoder.next(payload_limit)
}

#[test]
fn fields_lie_where_redis_has_them() {
    let bytes = ping().encode(false);
    let expected: [(usize, &[u8]); 14] = [
        (0, b"RCmb\0\0\x09\xc8\0\x01\0\x01\0\0\0\x01"),
        (23, b"\x07\0\0\0\0\0\0\0\x05\0\0\0\0\0\0\x01\x02a"),
        (79, b"a\0\x06\0"),
        (2127, b"\0b"),
        (2167, b"b10.0.0.1\0"),
        (2214, b"\0\x04"),
        (2246, b"\0\x02\0\x03\0\x02\x01\x05\0\0c"),
        (2295, b"c\0\0\0\x08\0\0\0\x09::1\0"),
        (2350, b"\0\x04\0\x06\0\x08\0\x05\0\0"),
        (2360, b"\0\0\0\x18\0\0\0\0eight.ex\0"),
        (2384, b"\0\0\0\x10\0\x01\0\0one\0"),
        (2400, b"\0\0\0\x38\0\x02\0\0d"),
        (2447, b"d\0\0\0\0\0\0\0\x3c"),
        (2456, b"\0\0\0\x30\0\x03\0\0e"),
    ];
    for (at, field) in expected {
        assert_eq!(&bytes[at..at + field.len()], field, "at {at}");
    }
    assert_eq!(&ping().encode(true)[10..12], [0, 2]);
}

#[test]
fn every_kind_comes_back_however_its_bytes_are_cut() {
    for (is_tls, step) in [(false, 1), (true, 1000), (false, 100_000)] {
        let bytes: Vec<_> = every_kind().iter().flat_map(|it| it.encode(is_tls)).collect();
        let (mut decoder, mut messages) = (Decoder::new(is_tls), Vec::new());
        for piece in bytes.chunks(step) {
            decoder.push(piece);
            messages.extend(std::iter::from_fn(|| decoder.next(0).unwrap()));
        }
        assert_eq!(messages, every_kind());
    }
}

#[test]
fn a_fault_is_named() {
    let damaged = |at: usize, with: &[u8]| {
        let mut bytes = ping().encode(false).to_vec();
        bytes[at..at + with.len()].copy_from_slice(with);
        decode(&bytes, 0).unwrap_err()
    };
    assert_eq!(decode(b"P", 0), Err(Malformed::Signature));
    assert_eq!(damaged(4, &[0, 0, 0, 8]), Malformed::Length);
    assert!(matches!(damaged(4, &[0xff; 4]), Malformed::TooLong { .. }));
    assert_eq!(damaged(8, &[0, 2]), Malformed::Version(2));
    assert_eq!(damaged(14, &[0xff; 2]), Malformed::Id);
    assert_eq!(damaged(40, b" "), Malformed::Id);
    assert_eq!(damaged(2168, b"a\nb"), Malformed::Host);
    assert_eq!(damaged(2214, &[0, 3]), Malformed::Length);
    for len in [0, 4, 25, 248] {
        assert_eq!(damaged(2363, &[len]), Malformed::Length);
    }
}

#[test]
fn only_published_data_may_be_large() {
    let payload = vec![7; 2 << 20].into();
    let large =
        message(Body::Publish(Publication { is_sharded: false, channel: "a".into(), payload }));
    let mut bytes = large.encode(false).to_vec();
    assert!(matches!(decode(&bytes[..14], 0), Err(Malformed::TooLong { .. })));
    assert_eq!(decode(&bytes, 2 << 20), Ok(Some(large)));
    bytes[13] = Kind::Ping as u8;
    assert!(matches!(decode(&bytes[..14], 2 << 20), Err(Malformed::TooLong { .. })));
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(500))]

    #[test]
    fn a_damaged_message_is_refused_or_is_one_that_can_be_sent(
        kind in 0..9usize,
        damage in proptest::collection::vec((prop_oneof![0..80usize, 2128..2504usize], any::<u8>()), 1..4),
    ) {
        let mut bytes = every_kind()[kind].encode(false).to_vec();
        let len = bytes.len();
        damage.into_iter().for_each(|(at, byte)| bytes[at % len] = byte);
        if let Ok(Some(message)) = decode(&bytes, 0) {
            assert_eq!(decode(&message.encode(false), 0), Ok(Some(message)));
        }
    }
}
