//! DUMP and RESTORE.

use crate::base::clock::Timestamp;
use crate::command::args::integer;
use crate::command::table::tips::VARIES;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::persist::rdb::{self, Cause, Payload, Usage};

const BAD_FORMAT: Error = Error::new("ERR Bad data format");

pub const COMMANDS: &[Command] = &[
    Command::new("dump", 2, dump, "readonly", "@keyspace")
        .keys(&[Keys::at(1, "RO access")])
        .tips(VARIES),
    Command::new("restore", -4, restore, "write denyoom", "@keyspace @dangerous")
        .keys(&[Keys::at(1, "OW update")]),
    Command::new("restore-asking", -4, restore, "write denyoom asking", "@keyspace @dangerous")
        .keys(&[Keys::at(1, "OW update")]),
];

struct Options {
    replaces: bool,
    is_absolute: bool,
    usage: Usage,
}

fn dump(cx: &mut Context, mut args: Args) -> Result {
    let compresses = cx.settings().rdbcompression;
    match cx.keyspace.lookup(args.key()?) {
        Some(entry) => {
            cx.reply.bulk(rdb::dump(entry, compresses).ok_or(Error::NO_MEMORY_FOR_COPY)?)
        }
        None => cx.reply.null(),
    }
    Ok(())
}

fn restore(cx: &mut Context, mut args: Args) -> Result {
    let (key, ttl, bytes) = (args.key()?, args.bytes()?, args.bytes()?);
    let options = Options::read(args.clone())?;
    if !options.replaces && cx.keyspace.peek(key).is_some() {
        return Err(Error::new("BUSYKEY Target key name already exists."));
    }
    let deadline = options.deadline(integer(ttl)?, cx.now())?;
    let payload = Payload::verify(bytes)
        .ok_or(Error::new("ERR DUMP payload version or checksum are wrong"))?;
    let entry = payload.entry(key, deadline, cx.settings()).map_err(refusal)?.ok_or(BAD_FORMAT)?;
    if deadline.is_some_and(|deadline| cx.keyspace.has_passed(deadline)) {
        if cx.keyspace.delete(key) {
            cx.log_effect([&b"DEL"[..], key]);
        }
    } else {
        let own_payload = (cx.is_logging() && payload.is_newer_than_ours())
            .then(|| {
                rdb::dump(&entry, cx.settings().rdbcompression).ok_or(Error::NO_MEMORY_FOR_COPY)
            })
            .transpose()?;
        cx.keyspace.restore(key, entry, options.usage);
        let is_relative = deadline.is_some() && !options.is_absolute;
        if is_relative || own_payload.is_some() {
            let mut digits = itoa::Buffer::new();
            let ttl = digits.format(deadline.map_or(0, |deadline| deadline.0)).as_bytes();
            let mut words = vec![b"RESTORE", key, ttl, own_payload.as_deref().unwrap_or(bytes)];
            words.extend(is_relative.then_some(&b"ABSTTL"[..]));
            args.for_each(|option| words.push(option));
            cx.log_effect(words);
        }
    }
    cx.reply.ok();
    Ok(())
}

/// Damage gets Redis's bare words. A sound value that we cannot hold gets the reason too.
fn refusal(cause: Cause) -> Error {
    match cause {
        Cause::Module(_) | Cause::FieldDeadline => format!("ERR Bad data format: {cause}").into(),
        Cause::Io(error) if error.kind() == std::io::ErrorKind::OutOfMemory => {
            Error::new("ERR Insufficient memory for the value")
        }
        _ => BAD_FORMAT,
    }
}

impl Options {
    fn read(mut args: Args) -> Result<Self> {
        let mut options = Options { replaces: false, is_absolute: false, usage: Usage::Unknown };
        while let Some(option) = args.keyword() {
            match (&*option, options.usage) {
                (b"replace", _) => options.replaces = true,
                (b"absttl", _) => options.is_absolute = true,
                (b"idletime", Usage::Unknown | Usage::Idle(_)) => {
                    let error = Error::new("ERR Invalid IDLETIME value, must be >= 0");
                    options.usage = Usage::Idle(args.integer()?.try_into().or(Err(error))?);
                }
                (b"freq", Usage::Unknown | Usage::Frequency(_)) => {
                    let error = Error::new("ERR Invalid FREQ value, must be >= 0 and <= 255");
                    options.usage = Usage::Frequency(args.integer()?.try_into().or(Err(error))?);
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }

    fn deadline(&self, ttl: i64, now: Timestamp) -> Result<Option<Timestamp>> {
        let millis = match ttl {
            ..0 => return Err(Error::new("ERR Invalid TTL value, must be >= 0")),
            0 => return Ok(None),
            _ if self.is_absolute => ttl,
            _ => now.0.checked_add(ttl).ok_or_else(|| Error::expire_time("restore"))?,
        };
        Ok(Some(Timestamp(millis)))
    }
}

#[cfg(test)]
mod tests {
    use crate::base::crc64::crc64;
    use crate::testing::{NULL, OK, TestClient, error, on_any_shards, with_settings};

    /// The payload of the string `value`, quoted for an inline request.
    fn payload(client: &mut TestClient) -> String {
        client.expect("SET c value", OK);
        let text = client.call("DUMP c").text();
        let escaped: String = text.chars().map(|byte| format!("\\x{:02x}", byte as u8)).collect();
        format!("\"{escaped}\"")
    }

    /// The same payload under another version, quoted.
    fn with_version(payload: &str, version: u16) -> String {
        let mut bytes: Vec<_> = payload.chars().map(|byte| byte as u8).collect();
        bytes.truncate(bytes.len() - size_of::<u16>() - size_of::<u64>());
        bytes.extend(version.to_le_bytes());
        bytes.extend(crc64(0, &bytes).to_le_bytes());
        format!("\"{}\"", String::from_iter(bytes.iter().map(|byte| format!("\\x{byte:02x}"))))
    }

    #[test]
    fn a_key_is_replaced_only_on_request() {
        on_any_shards(|client| {
            let payload = payload(client);
            client.expect("DUMP a", NULL);
            client.expect("RPUSH a old", 1);
            let busy = error("BUSYKEY Target key name already exists.");
            client.expect(&format!("RESTORE a 0 {payload}"), busy);
            client.expect(&format!("RESTORE a 0 {payload} REPLACE"), OK);
            client.expect("GET a", "value");
            client.expect("TTL a", -1);
        });
    }

    #[test]
    fn the_deadline_is_relative_or_absolute_and_one_that_has_passed_only_deletes() {
        on_any_shards(|client| {
            let payload = payload(client);
            client.expect(&format!("RESTORE a 100000 {payload}"), OK);
            assert!((90..=100).contains(&client.call("TTL a").integer()));
            client.expect(&format!("RESTORE b 4102444800000 {payload} ABSTTL"), OK);
            client.expect("EXPIRETIME b", 4_102_444_800);
            client.expect(&format!("RESTORE b 1 {payload} ABSTTL REPLACE"), OK);
            client.expect(&format!("RESTORE d 1 {payload} ABSTTL"), OK);
            client.expect("DBSIZE", 2);
        });
    }

    #[test]
    fn the_log_gets_an_absolute_deadline_or_a_deletion() {
        on_any_shards(|client| {
            let (payload, bytes) = (payload(client), client.call("DUMP c").text());
            let effects = client.effects(&format!("RESTORE a 100000 {payload} REPLACE"));
            let deadline = client.call("PEXPIRETIME a").integer();
            assert_eq!(effects, [format!("RESTORE a {deadline} {bytes} ABSTTL REPLACE")]);
            let effects = client.effects(&format!("RESTORE b 0 {payload}"));
            assert_eq!(effects, [format!("RESTORE b 0 {bytes}")]);
            let late = format!("RESTORE a 1 {payload} ABSTTL REPLACE");
            assert_eq!(client.effects(&late), ["DEL a"]);
            assert_eq!(client.effects(&late), [""; 0]);
        });
    }

    #[test]
    fn a_payload_of_a_newer_version_is_logged_in_ours() {
        on_any_shards(|client| {
            client.expect("SET c value", OK);
            let ours = client.call("DUMP c").text();
            for version in [11, 12, 80] {
                let newer = with_version(&ours, version);
                let effects = client.effects(&format!("RESTORE a 0 {newer} REPLACE"));
                assert_eq!(effects, [format!("RESTORE a 0 {ours} REPLACE")]);
                let effects = client.effects(&format!("RESTORE a 100000 {newer} REPLACE"));
                let deadline = client.call("PEXPIRETIME a").integer();
                assert_eq!(effects, [format!("RESTORE a {deadline} {ours} ABSTTL REPLACE")]);
            }
        });
    }

    #[test]
    fn libraries_of_a_newer_version_are_logged_in_ours() {
        on_any_shards(|client| {
            let source = r##""#!lua name=l\nredis.register_function('f', function() end)""##;
            client.expect(&format!("FUNCTION LOAD {source}"), "l");
            let ours = client.call("FUNCTION DUMP").text();
            let restore = format!("FUNCTION RESTORE {} FLUSH", with_version(&ours, 11));
            client.expect_effects(&restore, [&format!("FUNCTION RESTORE {ours} FLUSH")]);
        });
    }

    #[test]
    fn idle_time_and_frequency_are_set() {
        with_settings(&[("lfu-decay-time", "0")], |client| {
            let payload = payload(client);
            client.expect(&format!("RESTORE a 0 {payload} IDLETIME 1000"), OK);
            assert!((999..1030).contains(&client.call("OBJECT IDLETIME a").integer()));
            client.expect(&format!("RESTORE d 0 {payload} IDLETIME {}", i64::MAX), OK);
            assert!(client.call("OBJECT IDLETIME d").integer() > 1000);
            client.expect("CONFIG SET maxmemory-policy allkeys-lfu", OK);
            client.expect(&format!("RESTORE b 0 {payload} FREQ 100"), OK);
            client.expect("OBJECT FREQ b", 100);
        });
    }

    #[test]
    fn a_bad_request_changes_nothing() {
        on_any_shards(|client| {
            let payload = payload(client);
            client.expect("SET a old", OK);
            for (ttl, options, text) in [
                (-1, "", "ERR Invalid TTL value, must be >= 0"),
                (i64::MAX, "", "ERR invalid expire time in 'restore' command"),
                (0, "IDLETIME -1", "ERR Invalid IDLETIME value, must be >= 0"),
                (0, "FREQ 256", "ERR Invalid FREQ value, must be >= 0 and <= 255"),
                (0, "FREQ x", "ERR value is not an integer or out of range"),
                (0, "FREQ 1 IDLETIME 1", "ERR syntax error"),
                (0, "IDLETIME", "ERR syntax error"),
            ] {
                client.expect(&format!("RESTORE a {ttl} {payload} REPLACE {options}"), error(text));
            }
            let wrong = error("ERR DUMP payload version or checksum are wrong");
            let damaged = payload.replacen("x76", "x77", 1);
            client.expect(&format!("RESTORE a 0 {damaged} REPLACE"), wrong);
            client.expect("GET a", "old");
        });
    }
}
