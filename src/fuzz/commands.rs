//! Targets that drive a whole server, which has no sockets and is given no way to make one or a file.

use std::cell::RefCell;

use super::replies;
use crate::base::crc64::crc64;
use crate::client::Embedded;
use crate::command::table::{self, Flags};
use crate::resp::{OwnedRequest, encode_request, split_words};

/// Of the commands for operators, only changes of the settings that start so are let through.
const OPEN_SETTINGS: &str = "hash- list- set- zset- stream- hll- maxmemory keys-limit notify- \
    pipeline-order script-keys default-ttl lazyfree- tracking- eviction- slowlog-";
const EDGES: &str = "0 1 -1 2 -2 127 128 65536 2147483647 -2147483648 4294967295 4294967296 \
    9223372036854775807 -9223372036854775807 -9223372036854775808 18446744073709551615 \
    18446744073709551615-18446744073709551615 1e308 -1e308 5e-324 inf -inf nan -0 (1 [a (b - + $ > * \
    \"\" a b c d s";
/// For a restored value of any type: all of it is read, and then it is changed.
const EXERCISES: &str = "MEMORY USAGE k\nGET k\nPFCOUNT k\nPFADD k a\nAPPEND k a\nCOPY k c\n\
    LRANGE k 0 -1\nLINDEX k -1\nLINSERT k BEFORE a b\nLSET k 0 a\nRPOP k 2\nLREM k 0 a\n\
    HGETALL k\nHRANDFIELD k 3 WITHVALUES\nHINCRBY k a 1\nHDEL k a b\nSORT k ALPHA\n\
    SMEMBERS k\nSADD k 1 a\nSPOP k 2\nSINTER k c\n\
    ZRANGE k 0 -1 REV WITHSCORES\nZRANGEBYLEX k - +\nZADD k 1 a\nZRANK k a\nZPOPMAX k 2\n\
    ZUNIONSTORE u 2 k c\nGEOSEARCH k FROMLONLAT 0 0 BYRADIUS 9999 km\n\
    XINFO STREAM k FULL\nXINFO GROUPS k\nXINFO CONSUMERS k g\nXREVRANGE k + -\nXPENDING k g\n\
    XREADGROUP GROUP g c STREAMS k 0\nXREADGROUP GROUP g c STREAMS k >\nXAUTOCLAIM k g d 0 0\n\
    XADD k * a b\nXDEL k 1-1\nXACK k g 1-1\nXGROUP DELCONSUMER k g c\nXTRIM k MAXLEN 1\n\
    DUMP k\nDUMP c\n";
const LUA_EXERCISES: [&str; 4] = [
    "local v = cjson.decode(ARGV[1]) cjson.decode(cjson.encode(v)) cmsgpack.pack(v) return v",
    "local v = {cmsgpack.unpack(ARGV[1])} cmsgpack.unpack(cmsgpack.pack(v)) cjson.encode(v) return v",
    "local f, s = ARGV[1]:match('^(.-)\\n(.*)') return struct.pack(f, struct.unpack(f, s))",
    "local p, s = ARGV[1]:sub(1, 40):match('^(.-)\\n(.*)') return {s:gsub(p, '%1'), s:find(p)}",
];

/// Any bytes, cut in two.
pub fn resp(bytes: &[u8]) {
    let mut server = start(1);
    server.exchange(b"ACL SETUSER default -@admin -@scripting -migrate\r\n");
    let (first, second) = bytes.split_at(bytes.first().map_or(0, |&at| bytes.len().min(at.into())));
    replies::check(&[server.exchange(first), server.exchange(second)].concat());
}

/// Inline commands. The word `@` before one has a script call it, and a line with just a digit
/// sends what has been gathered and turns to that connection.
pub fn lines(bytes: &[u8]) {
    let mut server = start(1 + 2 * (bytes.len() % 2));
    let connections = [0, server.connect(), server.connect()];
    let mut current = 0;
    for line in bytes.split(|&byte| byte == b'\n') {
        if let [digit @ b'0'..=b'2'] = line {
            server.settle();
            current = connections[usize::from(digit - b'0')];
        } else if let Some(request) = split_words(line).and_then(screened) {
            server.write(current, &encode_request(&Vec::from_iter(request.as_request().words())));
        }
    }
    connections.into_iter().for_each(|connection| replies::check(&server.read(connection)));
    let last = server.connect();
    server.write(last, b"FLUSHALL\r\nDBSIZE\r\n");
    assert_eq!(server.read(last), b"+OK\r\n:0\r\n");
}

/// A payload without its version and checksum.
pub fn restore(bytes: &[u8]) {
    let checked = [bytes, &11u16.to_le_bytes()].concat();
    let payload = [&checked[..], &crc64(0, &checked).to_le_bytes()].concat();
    with_lasting_server(|server| {
        if server.exchange(&encode_request(&[&b"RESTORE"[..], b"k", b"0", &payload])) == b"+OK\r\n"
        {
            replies::check(&server.exchange(EXERCISES.as_bytes()));
            server.exchange(b"FLUSHALL\r\n");
        }
    });
}

/// The first byte chooses among cjson, cmsgpack, struct and patterns.
pub fn lua_libraries(bytes: &[u8]) {
    let Some((&choice, argument)) = bytes.split_first() else { return };
    let script = LUA_EXERCISES[usize::from(choice) % LUA_EXERCISES.len()].as_bytes();
    with_lasting_server(|server| {
        replies::check(&server.exchange(&encode_request(&[b"EVAL", script, b"0", argument])));
    });
}

/// Changes whole words and lines of an input for `lines`, which a change of bytes would spoil.
pub fn mutate_words(bytes: &[u8], seed: u32) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed.into());
    let words_of = |line| <[u8]>::split(line, |&byte| byte == b' ').collect::<Vec<_>>();
    let mut lines: Vec<_> = bytes.split(|&byte| byte == b'\n').map(words_of).collect();
    let (index, other) = (random.usize(..lines.len()), lines[random.usize(..lines.len())].clone());
    let edge = random.choice(EDGES.split(' ').collect::<Vec<_>>()).unwrap_or_default().as_bytes();
    let (line, word) = (&mut lines[index], other[random.usize(..other.len())]);
    let place = random.usize(..line.len());
    match random.u8(..10) {
        0..=3 => line[place] = edge,
        4 => line[place] = word,
        5 => line.insert(place + 1, word),
        6 => line.insert(0, b"@"),
        7 => drop(line.remove(place)),
        8 => lines.insert(index, other),
        _ => {
            let turns = ["0", "1", "2", "MULTI", "EXEC", "HELLO 3"].map(str::as_bytes);
            lines.insert(index, vec![turns[random.usize(..turns.len())]]);
        }
    }
    lines.iter().map(|words| words.join(&b' ')).collect::<Vec<_>>().join(&b'\n')
}

fn start(shards: usize) -> Embedded {
    let mut settings = Embedded::settings(shards);
    (settings.proto_max_bulk_len, settings.databases) = (1 << 20, 4);
    let mut server = Embedded::with_settings(settings);
    server.connect();
    server
}

fn with_lasting_server(work: impl FnOnce(&mut Embedded)) {
    thread_local!(static SERVER: RefCell<Embedded> = RefCell::new(start(1)));
    SERVER.with_borrow_mut(work);
}

/// Leaves out what could reach outside the process, and scripts, which may rightly run for ever.
fn screened(request: OwnedRequest) -> Option<OwnedRequest> {
    let words: Vec<_> = request.as_request().words().collect();
    let inner = words.strip_prefix(&[&b"@"[..]]).unwrap_or(&words);
    let command = table::find_row(OwnedRequest::from_iter(inner).as_request())?;
    let is_open = |pair: &[&[u8]]| {
        OPEN_SETTINGS.split(' ').any(|start| pair[0].starts_with(start.as_bytes()))
            && !pair[0].ends_with(b"clients")
    };
    let is_allowed = match command.name {
        "config|set" => inner[2..].chunks(2).all(is_open),
        "migrate" | "function|load" | "function|restore" => false,
        _ => !command.is_script && !command.flags.has(Flags::ADMIN),
    };
    let script = [&b"EVAL"[..], b"return redis.pcall(unpack(ARGV))", b"0"];
    let script = if inner.len() < words.len() { &script[..] } else { &[] };
    is_allowed.then(|| script.iter().chain(inner).collect())
}
