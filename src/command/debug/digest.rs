//! DEBUG DIGEST and DEBUG DIGEST-VALUE, which give the same values as Redis for the same data.
//!
//! A digest is 20 bytes and starts as zeros. Things in no order have their SHA-1s XORed into it, and
//! after each of a sequence it is also hashed itself. It covers whether a key has a deadline, but
//! neither that deadline, nor encodings, nor a stream's groups.

use crate::base::number::DoubleText;
use crate::collections::table::Element;
use crate::command::{Args, Context, Result};
use crate::keyspace::Entry;
use crate::value::stream::StreamId;
use crate::value::{Stream, Type, Value};

#[derive(Default)]
struct Digest([u8; 20]);

pub fn digest(cx: &mut Context, _: Args) -> Result {
    let mut whole = Digest::default();
    for database in cx.keyspace.databases() {
        let mut entries = cx.keyspace.stored_entries(database).peekable();
        if entries.peek().is_some() {
            whole.append(&u32::from(database.0).to_be_bytes());
        }
        for entry in entries {
            let mut key = Digest::default();
            key.append(entry.key());
            key.append_entry(entry);
            whole.include(&key.0);
        }
    }
    cx.reply.status(whole.text());
    Ok(())
}

pub fn digest_value(cx: &mut Context, keys: Args) -> Result {
    cx.reply.array(keys.len());
    for key in keys {
        let mut digest = Digest::default();
        if let Some(entry) = cx.keyspace.stored_entry(key) {
            digest.append_entry(entry);
        }
        cx.reply.status(digest.text());
    }
    Ok(())
}

impl Digest {
    fn include(&mut self, bytes: &[u8]) {
        self.0.iter_mut().zip(sha1(bytes)).for_each(|(own, other)| *own ^= other);
    }

    fn include_pair(&mut self, first: &[u8], second: &[u8]) {
        let mut pair = Self::default();
        pair.append(first);
        pair.append(second);
        self.include(&pair.0);
    }

    fn append(&mut self, bytes: &[u8]) {
        self.include(bytes);
        self.0 = sha1(&self.0);
    }

    fn append_entry(&mut self, entry: &Entry) {
        self.append(&type_number(entry.kind()).to_be_bytes());
        match entry.value() {
            None | Some(Value::String(_)) => self.append(entry.string().unwrap_or_default()),
            Some(Value::List(list)) => list
                .chunks()
                .for_each(|chunk| chunk.iter().for_each(|member| self.append(&member.text()))),
            Some(Value::Set(set)) => set.iter().for_each(|member| self.include(&member.text())),
            Some(Value::SortedSet(set)) => set.iter().for_each(|(member, score)| {
                self.include_pair(&member.text(), DoubleText::rounded(score).as_bytes())
            }),
            Some(Value::Hash(hash)) => hash
                .iter()
                .for_each(|(field, value)| self.include_pair(&field.text(), &value.text())),
            Some(Value::Stream(stream)) => self.append_stream(stream),
        }
        if entry.deadline().is_some() {
            self.include(b"!!expire!!");
        }
    }

    fn append_stream(&mut self, stream: &Stream) {
        for entry in stream.range(StreamId::default(), stream.last_id()) {
            self.append(format!("{}.{}", entry.id.milliseconds, entry.id.sequence).as_bytes());
            for (name, value) in entry.fields {
                self.append(&name.text());
                self.append(&value.text());
            }
        }
    }

    fn text(&self) -> String {
        self.0.map(|byte| format!("{byte:02x}")).concat()
    }
}

fn sha1(bytes: &[u8]) -> [u8; 20] {
    sha1_smol::Sha1::from(bytes).digest().bytes()
}

fn type_number(kind: Type) -> u32 {
    match kind {
        Type::String => 0,
        Type::List => 1,
        Type::Set => 2,
        Type::SortedSet => 3,
        Type::Hash => 4,
        Type::Stream => 6,
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{status, with_settings};

    /// The digests are those that Redis 7.2.6 gives.
    #[test]
    fn every_type_has_the_digest_that_redis_gives_it() {
        const NOTHING: &str = "0000000000000000000000000000000000000000";
        with_settings(&[("enable-debug-command", "yes")], |client| {
            client.expect("DEBUG DIGEST", status(NOTHING));
            client.expect("DEBUG DIGEST-VALUE a", [status(NOTHING)]);
            for (request, digest) in [
                ("SET text hello", "36b23a1456b2dce2c3ed252c456761301dba8060"),
                ("SET number 12 EX 1000", "83df3a94c43338a2db2a05ddb5dbb794b842c619"),
                ("RPUSH list x 1 y", "0a8537b15c96cc03210709fbc823af180b7bff96"),
                ("SADD set x 1 y", "03ee76a1ebe8db27d61b3ea784011d5acc537675"),
                ("HSET hash f 1 g x", "cc9cdbb46c5ff000497e1954a353620ed67a4cb9"),
                (
                    "ZADD zset 0 a -1.5 b 100000000 c 10000000 d inf e -inf f 0.00000123 g",
                    "e0c0cb093d8a7cefa8a8709ff5ba42f8e18b802e",
                ),
                ("XADD stream 1-2 f 1 g x", "aeb3f2c13a8f7ae0f64651528b8eced55d3cea94"),
            ] {
                client.call(request);
                let key = request.split(' ').nth(1).unwrap();
                client.expect(&format!("DEBUG DIGEST-VALUE {key}"), [status(digest)]);
            }
            client.send(&["SELECT 9", "MSET a 1 b 2"]);
            client.replies();
            client.expect("DEBUG DIGEST", status("29d8b316c506271a32a2f688307950c25fa6f225"));
        });
    }
}
