//! Stored values are built here byte by byte, without the writer.

mod damage;
mod files;
mod layouts;
mod round_trips;
mod streams;

use super::{Cause, Payload};
use crate::base::crc64::crc64;
use crate::collections::packed_list::{Item, PackedList};
use crate::config::Settings;
use crate::keyspace::Entry;
use crate::testing::{Answer, TestClient};
use crate::value::Value;
use crate::value::stream::StreamId;

fn length(length: u64) -> Vec<u8> {
    match length {
        ..64 => vec![length as u8],
        _ => [&[0x81][..], &length.to_be_bytes()].concat(),
    }
}

fn string(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [&length(bytes.as_ref().len() as u64), bytes.as_ref()].concat()
}

/// A stored listpack of these words.
fn listpack(words: &str) -> Vec<u8> {
    let mut list = PackedList::new();
    words.split_whitespace().for_each(|word| list.push_back(word.as_bytes()));
    string(list.as_bytes())
}

/// A stored ziplist of these encoded items.
fn ziplist(items: &[&[u8]]) -> Vec<u8> {
    let (mut entries, mut last_size) = (Vec::new(), 0u32);
    for item in items {
        let start = entries.len();
        match last_size {
            ..254 => entries.push(last_size as u8),
            _ => entries.extend([254].into_iter().chain(last_size.to_le_bytes())),
        }
        entries.extend_from_slice(item);
        last_size = (entries.len() - start) as u32;
    }
    let size = entries.len() as u32 + 11;
    let (tail, count) = (size - 1 - last_size, items.len() as u16);
    let header = [&size.to_le_bytes()[..], &tail.to_le_bytes(), &count.to_le_bytes()].concat();
    string([header, entries, vec![0xff]].concat())
}

/// A value's type and then its parts.
fn stored(type_byte: u8, parts: &[&[u8]]) -> Vec<u8> {
    [vec![type_byte], parts.concat()].concat()
}

fn seal(value: &[u8], version: u16) -> Vec<u8> {
    let checked = [value, &version.to_le_bytes()].concat();
    [&checked[..], &crc64(0, &checked).to_le_bytes()].concat()
}

fn decode_with(value: &[u8], version: u16, settings: &Settings) -> Result<Option<Entry>, Cause> {
    Payload::verify(&seal(value, version)).unwrap().entry(b"key", None, settings)
}

/// The value's encoding and contents, or why there are none.
fn outcome(value: &[u8], version: u16) -> String {
    match decode_with(value, version, &Settings::default()) {
        Ok(Some(entry)) => describe(&entry),
        Ok(None) => "empty".into(),
        Err(cause) => cause.to_string(),
    }
}

fn describe(entry: &Entry) -> String {
    let text = |item: Item| item.text().escape_ascii().to_string();
    let pair = |(name, value)| format!("{}={}", text(name), text(value));
    let mut words: Vec<String> = match entry.value() {
        None | Some(Value::String(_)) => vec![text(entry.string().unwrap().into())],
        Some(Value::List(list)) => {
            list.chunks().flat_map(|chunk| chunk.iter().map(text).collect::<Vec<_>>()).collect()
        }
        Some(Value::Hash(hash)) => hash.iter().map(pair).collect(),
        Some(Value::Set(set)) => set.iter().map(text).collect(),
        Some(Value::SortedSet(set)) => {
            set.iter().map(|(member, score)| format!("{}={score}", text(member))).collect()
        }
        Some(Value::Stream(stream)) => {
            let entries = stream.range(StreamId::MIN, StreamId::MAX);
            let id = |id: StreamId| id.text().escape_ascii().to_string();
            entries.flat_map(|it| [id(it.id)].into_iter().chain(it.fields.map(pair))).collect()
        }
    };
    if entry.encoding() == "hashtable" {
        words.sort();
    }
    format!("{}: {}", entry.encoding(), words.join(" "))
}

fn call(client: &mut TestClient, words: &[&[u8]]) -> Answer {
    client.send_raw(&crate::resp::encode_request(words));
    client.replies().remove(0)
}

fn dump(client: &mut TestClient, key: &str) -> Vec<u8> {
    client.call(&format!("DUMP {key}")).text().chars().map(|byte| byte as u8).collect()
}
