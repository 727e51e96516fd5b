//! Every layout but the streams', sound and unsound.

use super::*;

/// Values in Redis's dialect, each with its encoding and contents.
pub fn samples() -> Vec<(Vec<u8>, &'static str)> {
    let time = &7i64.to_le_bytes();
    let integers = ziplist(&[
        b"\xf1",
        b"\xfd",
        b"\xfe\x80",
        b"\xc0\x00\x80",
        b"\xf0\x00\x00\x80",
        b"\xd0\xff\xff\xff\x7f",
        b"\xe0\0\0\0\0\x01\0\0\0",
    ]);
    let strings = ziplist(&[b"\x01a", b"\x40\x01b", b"\x80\0\0\0\x01c"]);
    let (half, two) = (&0.5f64.to_le_bytes(), &2f64.to_le_bytes());
    vec![
        (stored(0, &[b"\x02hi"]), "embstr: hi"),
        (stored(0, &[b"\xc0\xff"]), "int: -1"),
        (stored(0, &[b"\xc1\x00\x01"]), "int: 256"),
        (stored(0, &[b"\xc2\0\0\0\x80"]), "int: -2147483648"),
        (stored(0, &[b"\xc3\x06\x0c\x01ab\xe0\x01\x01"]), "embstr: abababababab"),
        (stored(1, &[b"\x02\x01a\xc0\x07"]), "listpack: a 7"),
        (stored(2, &[b"\x02\xc0\x07\x011"]), "intset: 1 7"),
        (stored(2, &[b"\x02\xc0\x07\x01a"]), "listpack: 7 a"),
        (stored(3, &[b"\x03\x01a\xfe\x01b\x031.5\x01c\xff"]), "listpack: c=-inf b=1.5 a=inf"),
        (stored(4, &[b"\x02\x01f\x01v\x01g\xc0\x01"]), "listpack: f=v g=1"),
        (stored(5, &[b"\x02\x01a", two, b"\x01b", half]), "listpack: b=0.5 a=2"),
        (stored(9, &[&string(b"\x02\x01f\x01\x02v..\xfe\x01\0\0\0g\0\0\xff")]), "listpack: f=v g="),
        (stored(10, &[&integers]), "listpack: 0 12 -128 -32768 -8388608 2147483647 4294967296"),
        (stored(11, &[&string(b"\x02\0\0\0\x02\0\0\0\xff\xff\x05\0")]), "intset: -1 5"),
        (stored(11, &[&string(b"\x08\0\0\0\x01\0\0\0\x05\0\0\0\0\0\0\0")]), "intset: 5"),
        (
            stored(12, &[&ziplist(&[b"\x01a", b"\x130.10000000000000001", b"\x01b", b"\xf3"])]),
            "listpack: a=0.1 b=2",
        ),
        (stored(13, &[&ziplist(&[b"\x01f", b"\xf2"])]), "listpack: f=1"),
        (stored(14, &[b"\x02", &ziplist(&[]), &strings]), "listpack: a b c"),
        (stored(14, &[b"\x02", &strings, &strings]), "quicklist: a b c a b c"),
        (stored(16, &[&listpack("f v g 1")]), "listpack: f=v g=1"),
        (stored(17, &[&listpack("10 1 9 1 a inf")]), "listpack: 10=1 9=1 a=inf"),
        (stored(18, &[b"\x02\x02", &listpack("a b"), b"\x01\x01c"]), "quicklist: a b c"),
        (stored(20, &[&listpack("b 1 a")]), "listpack: b 1 a"),
        (stored(22, &[b"\x01\0\x01f\x01v"]), "listpack: f=v"),
        (stored(23, &[&listpack("f v 0")]), "listpack: f=v"),
        (stored(24, &[time, b"\x01\0\x01f\x01v"]), "listpack: f=v"),
        (stored(25, &[time, &listpack("f v 0 g w 0")]), "listpack: f=v g=w"),
    ]
}

#[test]
fn every_layout_is_read() {
    for (value, expected) in samples() {
        assert_eq!(outcome(&value, 12), expected);
    }
}

#[test]
fn a_ziplist_entry_may_follow_a_long_one() {
    let long = [&b"\x41\x2c"[..], &[b'x'; 300]].concat();
    let expected = format!("listpack: {} a", "x".repeat(300));
    assert_eq!(outcome(&stored(10, &[&ziplist(&[&long, b"\x01a"])]), 6), expected);
}

#[test]
fn the_thresholds_choose_the_encoding() {
    let settings = Settings {
        hash_max_listpack_entries: 0,
        set_max_intset_entries: 0,
        set_max_listpack_entries: 0,
        zset_max_listpack_entries: 0,
        list_max_listpack_size: 1,
        ..Settings::default()
    };
    for (value, _) in samples().into_iter().filter(|(value, _)| value[0] != 0) {
        let entry = decode_with(&value, 12, &settings).unwrap().unwrap();
        assert!(matches!(entry.encoding(), "hashtable" | "skiplist" | "quicklist"), "{value:?}");
    }
}

#[test]
fn an_empty_collection_is_no_value() {
    let (count, ziplist, listpack) = (vec![0], ziplist(&[]), listpack(""));
    let cases = [
        (&[1, 2, 3, 4, 5, 14, 18][..], count),
        (&[10, 12, 13], ziplist),
        (&[16, 17, 20], listpack),
    ];
    for (types, body) in cases {
        types.iter().for_each(|byte| assert_eq!(outcome(&stored(*byte, &[&body]), 11), "empty"));
    }
}

#[test]
fn a_field_with_a_deadline_is_refused() {
    let (time, none) = (&7i64.to_le_bytes(), &(-1i64).to_le_bytes());
    assert_eq!(outcome(&stored(22, &[b"\x01\x01f\x01v", none]), 80), "listpack: f=v");
    for (value, version) in [
        (stored(22, &[b"\x01\x01f\x01v", time]), 80),
        (stored(22, &[b"\x01\x07\x01f\x01v"]), 12),
        (stored(23, &[&listpack("f v 7")]), 12),
        (stored(24, &[time, b"\x02\0\x01f\x01v\x01\x01g\x01w"]), 12),
        (stored(25, &[time, &listpack("f v 0 g w 7")]), 12),
    ] {
        assert_eq!(outcome(&value, version), Cause::FieldDeadline.to_string());
    }
    assert_eq!(outcome(&stored(24, &[]), 80), "type 24 is unknown");
}

#[test]
fn unsound_values_are_refused() {
    let one = &1f64.to_le_bytes();
    for (value, fault) in [
        (stored(0, &[b"\x01ab"]), "bytes follow"),
        (stored(0, &[b"\xc4"]), "unknown encoding"),
        (stored(0, &[b"\xc3\x06\x0b\x01ab\xe0\x01\x01"]), "does not expand"),
        (stored(2, &[b"\x02\xc0\x01\x011"]), "twice"),
        (stored(3, &[b"\x01\x01a\xfd"]), "not a number"),
        (stored(3, &[b"\x01\x01a\x01x"]), "not a number"),
        (stored(4, &[b"\x02\x01f\x01v\x01f\x01w"]), "twice"),
        (stored(5, &[b"\x01\x01a", &f64::NAN.to_le_bytes()]), "not a number"),
        (stored(5, &[b"\x02\x01a", one, b"\x01a", one]), "twice"),
        (stored(9, &[&string(b"\x02\x01f\x01\0v\xff")]), "zipmap"),
        (stored(9, &[&string(b"\x02\x01f\0\0\x01f\0\0\xff")]), "twice"),
        (stored(10, &[&ziplist(&[b"\x05a"])]), "ziplist"),
        (stored(11, &[&string(b"\x02\0\0\0\x02\0\0\0\x05\0\x05\0")]), "intset"),
        (stored(11, &[&string(b"\x02\0\0\0\x02\0\0\0\x05\0")]), "intset"),
        (stored(11, &[&string(b"\0\0\0\0\0\0\0\0")]), "intset"),
        (stored(13, &[&ziplist(&[b"\x011", b"\xf1", b"\xf2", b"\xf1"])]), "twice"),
        (stored(16, &[&listpack("f v g")]), "lacks"),
        (stored(17, &[&listpack("a 2 b 1")]), "out of order"),
        (stored(17, &[&listpack("b 1 a 1")]), "out of order"),
        (stored(17, &[&listpack("a nan")]), "not a number"),
        (stored(17, &[&listpack("a 1 b 2 a 3")]), "twice"),
        (stored(18, &[b"\x01\x03", &listpack("a")]), "unknown kind"),
        (stored(18, &[b"\x01\x01\0"]), "is empty"),
        (stored(20, &[&listpack("a b a")]), "twice"),
        (stored(20, &[&string(b"\x07\0\0\0\x01\0\xff")]), "listpack"),
    ] {
        let outcome = outcome(&value, 11);
        assert!(outcome.starts_with("the data is damaged") && outcome.contains(fault), "{outcome}");
    }
}

#[test]
fn a_payload_of_an_unknown_version_is_refused() {
    for (version, is_known) in [(1, true), (12, true), (13, false), (80, true), (81, false)] {
        assert_eq!(Payload::verify(&seal(b"\0\0", version)).is_some(), is_known);
    }
}
