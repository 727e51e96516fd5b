use std::io::{self, BufReader, Read};

use proptest::collection::vec;
use proptest::prelude::*;

use super::reader::Cause;
use super::{Error, Reader};
use crate::resp::{ProtocolError, encode_request};

type Words = Vec<Vec<u8>>;

/// Where in its file every test's input starts.
const START: u64 = 1000;

#[derive(Debug, PartialEq, Eq)]
enum End {
    Clean(usize),
    Torn(usize),
    Damaged(usize, Cause),
}

fn log(lines: &[&str]) -> Vec<u8> {
    lines.iter().flat_map(|line| encode_request(&line.split(' ').collect::<Vec<_>>())).collect()
}

fn read_in_pieces(bytes: &[u8], piece: usize) -> (Vec<(usize, Words)>, End) {
    let mut reader = Reader::new(BufReader::with_capacity(piece, bytes), START);
    let (mut commands, place) = (Vec::new(), |offset| (offset - START) as usize);
    let end = loop {
        match reader.next() {
            Ok(Some(command)) => {
                let words = command.request.words().map(<[u8]>::to_vec).collect();
                commands.push((place(command.offset), words));
            }
            Ok(None) => break End::Clean(place(reader.offset())),
            Err(Error::Torn { good_bytes }) => break End::Torn(place(good_bytes)),
            Err(Error::Damaged { offset, cause }) => break End::Damaged(place(offset), cause),
            Err(Error::Io(error)) => panic!("{error}"),
        }
    };
    (commands, end)
}

fn end_of(bytes: &[u8]) -> End {
    read_in_pieces(bytes, 4096).1
}

/// A log, with what each of its units yields and where the unit ends.
#[derive(Debug, Default)]
struct Model {
    bytes: Vec<u8>,
    commands: Vec<(usize, Words)>,
    /// The bytes and the commands up to each place where the log may end.
    ends: Vec<(usize, usize)>,
}

fn models() -> impl Strategy<Value = Model> {
    let command = vec(vec(any::<u8>(), 0..14), 1..4);
    vec((0..3, vec(command, 0..3)), 1..6).prop_map(|units| {
        let mut model = Model { ends: vec![(0, 0)], ..Model::default() };
        for (kind, commands) in units {
            match kind {
                0 => model.bytes.extend(log(&["MULTI"])),
                1 => model.bytes.extend(b"#TS:1700000000\r\n"),
                _ => {}
            }
            for words in commands {
                if kind != 0 {
                    model.ends.push((model.bytes.len(), model.commands.len()));
                }
                model.commands.push((model.bytes.len(), words.clone()));
                model.bytes.extend(encode_request(&words));
            }
            if kind == 0 {
                model.bytes.extend(log(&["exec"]));
            }
            model.ends.push((model.bytes.len(), model.commands.len()));
        }
        model
    })
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(60))]

    #[test]
    fn a_log_cut_anywhere_yields_its_whole_units(model in models(), piece in 1..90usize) {
        for cut in 0..=model.bytes.len() {
            let &(good, count) = model.ends.iter().rfind(|(end, _)| *end <= cut).unwrap();
            for zeros in [0, 1, 200] {
                let bytes = [&model.bytes[..cut], &vec![0; zeros]].concat();
                let end = if good == bytes.len() { End::Clean(good) } else { End::Torn(good) };
                let expected = (model.commands[..count].to_vec(), end);
                prop_assert_eq!(read_in_pieces(&bytes, piece), expected);
            }
        }
    }

    #[test]
    fn a_changed_byte_before_the_last_command_is_never_a_tear(model in models(), byte: u8) {
        let whole = [&model.bytes[..], &log(&["SET last value"])].concat();
        for place in 0..model.bytes.len() {
            for byte in [byte, b'9', b'#', 0] {
                let mut bytes = whole.clone();
                bytes[place] = byte;
                prop_assert!(!matches!(end_of(&bytes), End::Torn(_)), "{}", bytes.escape_ascii());
            }
        }
    }
}

#[test]
fn damage_is_named_with_the_offset_of_its_command() {
    let first = log(&["SET a 1"]);
    for (bad, cause) in [
        (&b"SET a 1\r\n"[..], Cause::NotCommand(b'S')),
        (b"\0\0\0\0", Cause::NotCommand(0)),
        (b"*0\r\n", Cause::Malformed),
        (&log(&["EXEC"]), Cause::StrayExec),
        (&[b'#'; 70_000], Cause::LongAnnotation),
        (b"*2\r\n$3\r\nDEL\r\n$4000000000\r\na\r\n", Cause::Length),
    ] {
        let bytes = [&first, bad, &first].concat();
        assert_eq!(end_of(&bytes), End::Damaged(first.len(), cause));
    }
    assert_eq!(end_of(&log(&["MULTI", "MULTI"])), End::Damaged(15, Cause::NestedMulti));
    assert_eq!(end_of(&log(&["MULTI", "EXEK", "DEL a"])), End::Damaged(15, Cause::LostExec));
    assert_eq!(end_of(b"*1\r\nrubbish"), End::Damaged(0, Cause::Malformed));
}

#[test]
fn a_size_that_no_request_has_is_damage_however_the_file_is_read() {
    for (bytes, error) in [
        ("*8888888853\r\n$3\r\n", ProtocolError::ArrayLength),
        ("*1\r\n$8888888853\r\nPING", ProtocolError::BulkLength),
        ("*1\r\n$4294967290\r\nPING", ProtocolError::BulkLength),
    ] {
        for piece in 1..=bytes.len() {
            let (_, end) = read_in_pieces(bytes.as_bytes(), piece);
            assert_eq!(end, End::Damaged(0, Cause::Protocol(error)));
        }
    }
}

#[test]
fn a_damaged_length_is_found_before_a_torn_tail() {
    let mut bytes = log(&[&format!("SET {} 1", "k".repeat(100)), "SET b 2", "SET c 3"]);
    assert_eq!(&bytes[13..17], b"$100");
    bytes[14] = b'9';
    bytes.truncate(bytes.len() - 4);
    assert_eq!(end_of(&bytes), End::Damaged(0, Cause::Length));
}

#[test]
fn a_torn_value_of_many_lines_is_a_tear() {
    let bytes = encode_request(&["SET", "page", &"# title\r\n* item\r\n*1\r\n$5\r\n".repeat(20)]);
    for cut in 1..bytes.len() {
        assert_eq!(end_of(&bytes[..cut]), End::Torn(0));
    }
}

#[test]
fn a_contrived_tail_is_judged_in_linear_time() {
    let nested = "$10\r\n\r\n*9999999\r\n".repeat(100_000);
    let bytes = format!("*1\r\n$99999999\r\n{nested}");
    assert_eq!(end_of(bytes.as_bytes()), End::Damaged(0, Cause::Length));
}

#[test]
fn a_failed_read_is_no_tear() {
    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("bad sector"))
        }
    }
    let mut reader = Reader::new(BufReader::new(b"*1\r\n$4\r\nPI".chain(Failing)), 0);
    assert!(matches!(reader.next(), Err(Error::Io(_))));
}
