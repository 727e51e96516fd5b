//! DEBUG OBJECT.

use super::is_trusted;
use crate::base::clock::Timestamp;
use crate::collections::table::Element;
use crate::command::{Args, Context, Error, Result};
use crate::persist::rdb::serialized_length;
use crate::value::List;

/// It also finds a key that has expired and is not yet removed.
pub fn object(cx: &mut Context, mut args: Args) -> Result {
    let entry = cx.keyspace.stored_entry(args.key()?).ok_or(Error::NO_SUCH_KEY)?;
    // An address would tell anybody how the process is laid out in memory.
    let address = if is_trusted(cx, cx.settings().enable_debug_command) {
        entry.key().as_ptr().addr()
    } else {
        0
    };
    let mut text = format!(
        "Value at:{address:#x} refcount:1 encoding:{} serializedlength:{}",
        entry.encoding(),
        serialized_length(entry, cx.settings().rdbcompression)
    );
    if let Some(idle) = cx.keyspace.idle_millis(entry) {
        let last_use = Timestamp(cx.now().0 - idle).lru_clock();
        text += &format!(" lru:{last_use} lru_seconds_idle:{}", idle / 1000);
    }
    if let Some(frequency) = cx.keyspace.frequency(entry) {
        text += &format!(" lfu_freq:{frequency}");
    }
    if let (Ok(list), "quicklist") = (entry.typed(), entry.encoding()) {
        text += &describe_chunks(list, cx.settings().list_max_listpack_size);
    }
    cx.reply.status(text);
    Ok(())
}

fn describe_chunks(list: &List, limit: i32) -> String {
    let chunks = list.chunk_count();
    let average = list.len() as f64 / chunks as f64;
    let bytes: usize = list.chunk_sizes().sum();
    let compressed = u8::from(list.has_compressed_chunk());
    format!(
        " ql_nodes:{chunks} ql_avg_node:{average:.2} ql_listpack_max:{limit} \
         ql_compressed:{compressed} ql_uncompressed_size:{bytes}"
    )
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, with_settings};

    #[test]
    fn the_serialized_length_is_that_in_a_snapshot() {
        let long: String = ('0'..='~').filter(|letter| *letter != '\\').take(65).collect();
        with_settings(&[], |client| {
            for (request, length) in [
                ("SET a hello", 6),
                ("SET a 300", 3),
                (&format!("SET a {}", "x".repeat(200)), 9),
                ("RPUSH a a b", 16),
                ("HSET a f 1", 13),
                (&format!("HSET a f {long}"), 70),
                ("SADD a 1 70000", 17),
                ("SADD a x", 3),
                (&format!("SADD a {long}"), 68),
                ("ZADD a 1 x", 13),
                (&format!("ZADD a 1 {long}"), 76),
                ("XGROUP CREATE a g 0 MKSTREAM", 25),
            ] {
                client.send(&["DEL a", request, "DEBUG OBJECT a"]);
                let Some(Answer::Status(text)) = client.replies().pop() else {
                    panic!("{request}")
                };
                assert!(
                    text.contains(&format!(" serializedlength:{length} ")),
                    "{request}: {text}"
                );
            }
        });
    }

    #[test]
    fn a_chunked_list_shows_its_chunks() {
        with_settings(&[("list-max-listpack-size", "2")], |client| {
            client.call("RPUSH a a b a b c");
            let Answer::Status(text) = client.call("DEBUG OBJECT a") else { panic!("no status") };
            let start = "Value at:0x0 refcount:1 encoding:quicklist serializedlength:43 lru:";
            let end = " ql_nodes:3 ql_avg_node:1.67 ql_listpack_max:2 ql_compressed:0 \
                ql_uncompressed_size:36";
            assert!(text.starts_with(start) && text.ends_with(end), "{text}");
        });
    }

    #[test]
    fn a_list_says_whether_it_holds_a_compressed_chunk() {
        let member = "x".repeat(9000);
        with_settings(&[("list-compress-depth", "1")], |client| {
            client.expect(&format!("RPUSH a {member} {member} {member}"), 3);
            client.expect("LINDEX a 1", member.as_str());
            let usage = client.call("MEMORY USAGE a");
            assert!(matches!(usage, Answer::Integer(18_000..27_000)), "{usage:?}");
            for flag in [" ql_compressed:1 ", " ql_compressed:0 "] {
                let answer = client.call("DEBUG OBJECT a");
                assert!(matches!(answer, Answer::Status(text) if text.contains(flag)), "{flag}");
                client.expect("LPOP a", member.as_str());
            }
        });
    }
}
