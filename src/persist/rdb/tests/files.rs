//! Whole files.

use std::io::{self, BufRead, BufReader, Write};

use super::super::{Error, Item, Options, Reader, Usage, Writer};
use super::*;
use crate::base::clock::Timestamp;
use crate::base::ids::DatabaseId;
use crate::base::limits::{MAX_COMPRESSED_STRING_BYTES, SNAPSHOT_BUFFER_BYTES};
use crate::collections::table::Element;

pub const OPTIONS: Options = Options {
    compresses: true,
    has_checksum: true,
    is_aof_base: false,
    used_bytes: 1000,
    time: Timestamp(5000),
};

pub fn file(header: &str, records: &[&[u8]]) -> Vec<u8> {
    let checked = [header.as_bytes(), &records.concat(), b"\xff"].concat();
    [&checked[..], &crc64(0, &checked).to_le_bytes()].concat()
}

/// A stored value as the record of the key `k`.
pub fn record(value: &[u8]) -> Vec<u8> {
    [&value[..1], b"\x01k", &value[1..]].concat()
}

/// A line for each item.
pub fn read(source: impl BufRead) -> Result<Vec<String>, Error> {
    let (mut reader, mut buffer, mut lines) = (Reader::new(source)?, Vec::new(), Vec::new());
    while let Some(item) = reader.next(&mut buffer)? {
        lines.push(match item {
            Item::Aux(name, value) => format!("{}={}", name.escape_ascii(), value.escape_ascii()),
            Item::Library(source) => format!("library {}", source.escape_ascii()),
            Item::Key(record) => {
                let Some(entry) = record.decode(&buffer, &Settings::default())? else { continue };
                let (key, deadline) = (entry.key().escape_ascii(), entry.deadline().map(|it| it.0));
                let (database, usage) = (record.database, record.usage);
                format!("{database} {key} {deadline:?} {usage:?} {}", describe(&entry))
            }
        });
    }
    Ok(lines)
}

fn written(options: Options) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new(), options);
    writer.library(b"code").unwrap();
    for (database, key, deadline, usage) in [
        (3, "12", Some(Timestamp(77)), Usage::Idle(100)),
        (0, &"k".repeat(30), None, Usage::Frequency(9)),
        (3, "", None, Usage::Unknown),
    ] {
        let entry = Entry::with_string(key.as_bytes(), b"v", deadline);
        writer.key(DatabaseId(database), &entry, usage).unwrap();
    }
    writer.finish().unwrap()
}

#[test]
fn what_is_written_is_read_through_a_buffer_of_any_size() {
    let expected = [
        "redis-ver=7.2.4",
        "redis-bits=64",
        "ctime=5",
        "used-mem=1000",
        "aof-base=0",
        "library code",
        "3 12 Some(77) Idle(100) embstr: v",
        &format!("0 {} None Frequency(9) embstr: v", "k".repeat(30)),
        "3  None Unknown embstr: v",
    ];
    for options in [OPTIONS, Options { compresses: false, has_checksum: false, ..OPTIONS }] {
        let bytes = written(options);
        assert!(bytes.starts_with(b"REDIS0010"));
        assert_eq!(bytes.ends_with(&[0; 8]), !options.has_checksum);
        for size in 1..=bytes.len() {
            assert_eq!(read(BufReader::with_capacity(size, &bytes[..])).unwrap(), expected);
        }
    }
}

#[test]
fn every_layout_is_framed() {
    let mut values: Vec<_> = layouts::samples().into_iter().map(|(value, _)| value).collect();
    values.extend(streams::samples());
    let records: Vec<_> = values.iter().flat_map(|value| record(value)).collect();
    let line = |value: &Vec<u8>| format!("0 k None Unknown {}", outcome(value, 12));
    let expected: Vec<_> = values.iter().map(line).collect();
    assert_eq!(read(&file("REDIS0012", &[&records])[..]).unwrap(), expected);
}

#[test]
fn hints_are_passed_over() {
    let hints = b"\xfb\x01\x01\xf4\x01\x02\x03\xf3\x03job\x01\x05\x09\xfa\x03lua\x01x";
    let hash = record(&stored(22, &[b"\x01\x01f\x01v", &[0xff; 8]]));
    let bytes = file("VALKEY080", &[hints, b"\xfd\x02\0\0\0", &hash]);
    assert_eq!(read(&bytes[..]).unwrap(), ["lua=x", "0 k Some(2000) Unknown listpack: f=v"]);
}

#[test]
fn nothing_past_the_end_is_consumed() {
    for bytes in [written(OPTIONS), b"REDIS0004\0\x01k\x01v\xff".to_vec()] {
        let followed = [&bytes[..], b"*1\r\n"].concat();
        let mut reader = Reader::new(&followed[..]).unwrap();
        while reader.next(&mut Vec::new()).unwrap().is_some() {}
        assert!(reader.next(&mut Vec::new()).unwrap().is_none());
        assert_eq!((reader.offset(), reader.into_inner()), (bytes.len() as u64, &b"*1\r\n"[..]));
    }
}

#[test]
fn a_file_cut_anywhere_is_a_truncation_and_a_changed_byte_is_noticed() {
    let bytes = written(OPTIONS);
    for place in 0..bytes.len() {
        assert!(read(&bytes[..place]).unwrap_err().is_truncation(), "{place}");
        let mut changed = bytes.clone();
        changed[place] ^= 0x10;
        assert!(read(&changed[..]).is_err(), "{place}");
    }
}

#[test]
fn errors_name_the_cause_the_key_and_its_place() {
    let module = length(0x45e2_5238_df91_2c03);
    let long_key = [&b"\x08"[..], &string([b'\n'; 200])].concat();
    let expiring = record(&stored(23, &[&listpack("f v 7")]));
    for (bytes, offset, text) in [
        (b"hi".to_vec(), 0, "this is not an RDB file"),
        (file("REDIS0013", &[]), 0, "RDB version 13 cannot be read"),
        (file("REDIS0080", &[]), 0, "RDB version 80 cannot be read"),
        (
            file("REDIS0009", &[b"\x07\x01k", &module]),
            9,
            "key \"k\": the data belongs to the module type 'ReJSON-RL'",
        ),
        (
            file("REDIS0009", &[b"\xf7", &module]),
            9,
            "the data belongs to the module type 'ReJSON-RL'",
        ),
        (file("REDIS0010", &[b"\xf6"]), 9, "a function is in the format"),
        (
            file("REDIS0012", &[b"\xfe\0", &expiring]),
            11,
            "key \"k\": a field of the hash has a deadline",
        ),
        (file("REDIS0009", &[&long_key]), 9, &format!("key \"{}\"...: type 8", "\\n".repeat(128))),
    ] {
        let error = read(&bytes[..]).unwrap_err();
        assert!(error.to_string().starts_with(text), "{error}");
        assert_eq!((error.offset, error.is_truncation()), (offset, false));
    }
}

/// Takes so many bytes, in writes of about a buffer, and then fails.
struct Disk(Vec<u8>, usize);

impl Write for Disk {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        assert!(bytes.len() < SNAPSHOT_BUFFER_BYTES + 100);
        self.1 = self.1.checked_sub(bytes.len()).ok_or(io::ErrorKind::StorageFull)?;
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn huge_values_are_written_in_pieces_and_a_full_disk_is_reported() {
    let string = Entry::with_string(b"s", &vec![b'x'; MAX_COMPRESSED_STRING_BYTES + 1], None);
    let mut set = crate::value::Set::table();
    for number in 0..60_000 {
        set.insert(number + 1_000_000, (&Settings::default()).into());
    }
    for entry in [string, Entry::with_value(b"s", set.into(), None)] {
        let write = |room| {
            let mut writer = Writer::new(Disk(Vec::new(), room), OPTIONS);
            writer.key(DatabaseId(0), &entry, Usage::Unknown)?;
            writer.finish()
        };
        let Disk(bytes, _) = write(usize::MAX).unwrap();
        assert!(read(&bytes[..]).unwrap()[5].ends_with(&describe(&entry)));
        assert!(write(1000).is_err() && write(bytes.len() - 1).is_err());
    }
}
