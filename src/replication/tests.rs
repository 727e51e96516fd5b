use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

use super::splitter::Fault;
use super::*;
use crate::base::ids::DatabaseId;
use crate::base::shard_set::ShardId;
use crate::config::{MasterAddress, Settings};
use crate::resp::Reply;

const ID: &str = "0123456789012345678901234567890123456789";
const FIRST: DatabaseId = DatabaseId(0);

#[derive(Default)]
struct Wakings(AtomicUsize);

impl Wake for Wakings {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

/// Commands with `;` between them.
fn wire(commands: &str) -> Vec<u8> {
    let mut bytes = Reply::default();
    for command in commands.split("; ") {
        bytes.array(command.split(' ').count());
        command.split(' ').for_each(|word| bytes.bulk(word));
    }
    bytes.into_bytes()
}

fn address(port: u16) -> MasterAddress {
    MasterAddress { host: "localhost".into(), port }
}

fn core() -> ShardId {
    ShardId::new(0)
}

fn active_feed(settings: &Settings) -> (Feed, Arc<Wakings>) {
    let wakings = Arc::new(Wakings::default());
    let feed = Feed::new(settings, [Waker::from(wakings.clone()), Waker::noop().clone()].into());
    feed.activate();
    (feed, wakings)
}

fn attach(feed: &Feed) -> ReaderId {
    feed.attach_at_end([core()].into_iter()).1[0]
}

fn drain(feed: &Feed, reader: ReaderId) -> Vec<u8> {
    let mut all = Vec::new();
    while let Reading::Bytes(bytes) = feed.read(reader) {
        all.extend(bytes);
    }
    all
}

#[test]
fn readers_at_any_pace_get_the_same_bytes_and_the_backlog_keeps_its_size() {
    let (feed, _) = active_feed(&Settings { repl_backlog_size: 200_000, ..Settings::default() });
    let (mut random, mut stream) = (fastrand::Rng::with_seed(1), Vec::new());
    let mut readers = [1, 7, 40].map(|period| (attach(&feed), period, Vec::new()));
    for turn in 0..200 {
        let bytes = vec![turn as u8; random.choice([1, 100, 131_072, 150_000]).unwrap()];
        feed.add_applied(&bytes, FIRST);
        stream.extend(bytes);
        for (reader, _, read) in readers.iter_mut().filter(|(_, period, _)| turn % period == 0) {
            read.extend(drain(&feed, *reader));
        }
    }
    for (reader, _, mut read) in readers {
        read.extend(drain(&feed, reader));
        assert!(read == stream);
    }
    let (figures, end) = (feed.figures(), stream.len() as u64);
    assert_eq!((figures.start, figures.offset), (Some(end - 200_000), end));
    assert!(figures.memory < 500_000);
    let (_, late) = feed.attach_at(figures.id, end - 200_000, core()).unwrap();
    assert!(drain(&feed, late) == stream[stream.len() - 200_000..]);
    assert_eq!(feed.attach_at(figures.id, end - 200_001, core()), None);
    assert_eq!(feed.attach_at(figures.id, end + 1, core()), None);
}

#[test]
fn a_reader_past_its_limit_is_lost_and_holds_no_memory() {
    let mut settings = Settings::default();
    settings.client_output_buffer_limit.replica.hard = 2 << 20;
    let (feed, wakings) = active_feed(&settings);
    let reader = attach(&feed);
    feed.add_applied(&vec![0; 2 << 20], FIRST);
    assert_eq!((feed.lag_of(reader), wakings.0.load(SeqCst)), (Some(2 << 20), 0));
    feed.add_applied(b"x", FIRST);
    assert_eq!((feed.read(reader), wakings.0.load(SeqCst)), (Reading::Lost, 1));
    assert!(feed.figures().memory < 3 << 19);
}

#[test]
fn a_reader_is_woken_once_and_not_by_its_own_core() {
    let (feed, wakings) = active_feed(&Settings::default());
    let reader = attach(&feed);
    assert_eq!(feed.read(reader), Reading::Nothing);
    feed.add_changes(&wire("DEL a"), FIRST, FIRST, core());
    assert_eq!(wakings.0.load(SeqCst), 0);
    (0..3).for_each(|_| feed.add_changes(&wire("DEL a"), FIRST, FIRST, ShardId::new(1)));
    assert_eq!(wakings.0.load(SeqCst), 1);
}

#[test]
fn the_database_is_selected_for_a_new_reader_and_when_it_changes() {
    let (feed, _) = active_feed(&Settings::default());
    let add = |commands, database| {
        feed.add_changes(&wire(commands), DatabaseId(database), DatabaseId(database), core())
    };
    add("DEL a", 3);
    let reader = attach(&feed);
    add("DEL b", 3);
    add("DEL c", 3);
    add("MULTI; DEL d; DEL e; EXEC", 4);
    assert_eq!(
        drain(&feed, reader),
        wire("SELECT 3; DEL b; DEL c; MULTI; SELECT 4; DEL d; DEL e; EXEC")
    );
    let end = feed.offset();
    (0..2).for_each(|_| feed.ask_for_offsets());
    feed.ping();
    assert_eq!(drain(&feed, reader), wire("REPLCONF GETACK *; ping"));
    assert_eq!(feed.changes_end(), end);
}

#[test]
fn a_promoted_replica_continues_its_masters_history_only_up_to_the_promotion() {
    let (feed, _) = active_feed(&Settings { replicaof: Some(address(1)), ..Settings::default() });
    let old = ReplicationId::parse(ID.as_bytes()).unwrap();
    feed.restart_at(Place { id: old, offset: 100, database: FIRST });
    feed.add_applied(b"12345", FIRST);
    feed.add_changes(&wire("PUBLISH a b"), FIRST, FIRST, core());
    feed.ping();
    assert_eq!(feed.offset(), 105);
    feed.follow_settings(&Settings::default());
    feed.add_changes(&wire("DEL a"), FIRST, FIRST, core());
    let (new, reader) = feed.attach_at(old, 103, core()).unwrap();
    assert_ne!(new, old);
    assert_eq!(drain(&feed, reader), [b"45", &*wire("SELECT 0; DEL a")].concat());
    assert_eq!(feed.attach_at(old, 106, core()), None);
    assert!(feed.attach_at(new, 106, core()).is_some());
    feed.forget();
    assert_eq!((feed.attach_at(new, feed.offset(), core()), feed.place()), (None, None));
}

#[test]
fn a_place_from_a_file_is_offered_until_the_data_changes() {
    let (feed, _) = active_feed(&Settings::default());
    let place = Place { id: ReplicationId::random(), offset: 7, database: DatabaseId(2) };
    feed.restart_at(place);
    assert_ne!(feed.place(), Some(place));
    assert_eq!(feed.place_to_offer(), Some(place));
    feed.add_changes(&wire("DEL a"), FIRST, FIRST, core());
    assert_eq!(feed.place_to_offer(), feed.place());
}

fn introduction(place: Option<Place>) -> Introduction<'static> {
    Introduction { user: "", password: "", port: 7, address: "", place, is_failover: false }
}

/// Gives the requests, and the outcome of the last answer.
fn converse(introduction: &Introduction, answers: &[&str]) -> (Vec<u8>, Result<Progress, String>) {
    let (mut handshake, mut requests, mut outcome) =
        (Handshake::new(introduction), Vec::new(), Ok(Progress::Advanced));
    for answer in answers {
        if outcome == Ok(Progress::Advanced) {
            requests.extend(handshake.request());
        }
        outcome = handshake.hear(answer.as_bytes());
    }
    (requests, outcome)
}

#[test]
fn a_handshake_logs_in_describes_the_replica_and_offers_its_place() {
    let id = ReplicationId::parse(ID.as_bytes()).unwrap();
    let place = Some(Place { id, offset: 9, database: FIRST });
    let all = Introduction {
        user: "u",
        password: "p",
        address: "h",
        is_failover: true,
        ..introduction(place)
    };
    let (requests, outcome) =
        converse(&all, &["-NOAUTH x", "+OK", "+OK", "-ERR what", "+OK", "-ERR", "", "+CONTINUE"]);
    let described = "REPLCONF listening-port 7; REPLCONF ip-address h; REPLCONF capa eof capa psync2; \
        REPLCONF version 9.0.0";
    assert_eq!(requests, wire(&format!("PING; AUTH u p; {described}; PSYNC {ID} 10 FAILOVER")));
    assert_eq!(outcome, Ok(Progress::Agreed(Agreement::Partial(id))));

    let (requests, outcome) = converse(
        &introduction(None),
        &["+PONG", "+OK", "+OK", "+OK", &format!("+FULLRESYNC {ID} 5")],
    );
    assert!(requests.ends_with(&wire("PSYNC ? -1")));
    assert_eq!(outcome, Ok(Progress::Agreed(Agreement::Full { id, offset: 5 })));
}

#[test]
fn a_handshake_refuses_what_makes_no_sense_and_never_repeats_the_password() {
    let (negative, short) = (format!("+FULLRESYNC {ID} -1"), "+FULLRESYNC 12 0");
    for answer in ["+CONTINUE", &format!("+CONTINUE {ID}"), &negative, short, "-LOADING", "?"] {
        assert!(
            converse(&introduction(None), &["+PONG", "+OK", "+OK", "+OK", answer]).1.is_err(),
            "{answer}"
        );
    }
    assert!(converse(&introduction(None), &["HTTP/1.1 400"]).1.is_err());
    let secret = Introduction { password: "sesame", ..introduction(None) };
    for answer in ["-ERR unknown command 'AUTH', with args beginning with: 'ses", "-ERR not sesame"]
    {
        let error = converse(&secret, &["+PONG", answer]).1.unwrap_err();
        assert!(error.contains("ERR") && !error.contains("ses"), "{error}");
    }
}

#[test]
fn a_snapshot_is_announced_by_its_size_or_its_mark() {
    assert_eq!(Payload::announced_by(b""), Ok(None));
    assert_eq!(Payload::announced_by(b"$12"), Ok(Some(Payload::Sized(12))));
    let mark = ID.as_bytes().try_into().unwrap();
    assert_eq!(
        Payload::announced_by(format!("$EOF:{ID}").as_bytes()),
        Ok(Some(Payload::Marked(mark)))
    );
    for line in ["$-1", "$EOF:short", "-ERR no", "$"] {
        assert!(Payload::announced_by(line.as_bytes()).is_err());
    }
}

fn orders_of(stretch: &Stretch) -> Vec<String> {
    let describe = |order| {
        let words: Vec<_> = stretch.request(order).words().map(String::from_utf8_lossy).collect();
        format!("{} {}", order.database.0, words.join(" "))
    };
    stretch.orders.iter().map(describe).collect()
}

#[test]
fn however_the_stream_is_cut_a_stretch_has_only_whole_transactions() {
    let stream = [
        wire("SET a 1; PING; MULTI; SET b 2; SELECT 5; DEL c; EXEC"),
        b"\n".into(),
        wire("REPLCONF GETACK *; multi; INCR d; exec"),
    ]
    .concat();
    for step in 1..=stream.len() {
        let (mut splitter, mut stretches) = (Splitter::new(DatabaseId(2), 16), Vec::new());
        for piece in stream.chunks(step) {
            splitter.push(piece).unwrap();
            stretches.extend(splitter.take());
        }
        let orders: Vec<_> = stretches.iter().map(orders_of).collect();
        assert_eq!(orders.concat(), ["2 SET a 1", "2 SET b 2", "5 DEL c", "5 INCR d"]);
        assert!(orders.iter().all(|orders| orders.last().is_none_or(|last| last != "2 SET b 2")));
        assert_eq!(
            stretches.iter().flat_map(|stretch| stretch.bytes.clone()).collect::<Vec<_>>(),
            stream
        );
        assert_eq!(stretches.iter().filter(|stretch| stretch.wants_answer).count(), 1);
        assert_eq!(stretches.last().unwrap().end.database, DatabaseId(5));
    }
}

#[test]
fn a_write_in_valkeys_form_becomes_one_unit_of_orders_and_keeps_its_bytes() {
    let (mut splitter, stream) = (Splitter::new(FIRST, 16), wire("MSETEX 2 a 1 b 2 NX PXAT 9"));
    splitter.push(&stream).unwrap();
    let stretch = splitter.take().unwrap();
    assert_eq!(orders_of(&stretch), ["0 SET a 1 PXAT 9", "0 SET b 2 PXAT 9"]);
    assert_eq!((stretch.orders[0].unit, stretch.bytes), (stretch.orders[1].unit, stream));
}

#[test]
fn a_stretch_can_end_before_any_unit() {
    let mut splitter = Splitter::new(FIRST, 16);
    splitter.push(&wire("DEL a; SELECT 1; MULTI; DEL b; SELECT 2; DEL c; EXEC; DEL d")).unwrap();
    let mut stretch = splitter.take().unwrap();
    stretch.cut_before(2);
    assert_eq!(orders_of(&stretch), ["0 DEL a"]);
    assert_eq!((stretch.bytes, stretch.end.database), (wire("DEL a; SELECT 1"), DatabaseId(1)));
}

#[test]
fn a_fault_leaves_what_came_before_it() {
    for (rest, fault) in [
        (wire("SELECT 16"), Fault::Database { index: 16, count: 16 }),
        (wire("EXEC"), Fault::Misplaced("EXEC without MULTI")),
        (wire("MULTI; DEL b; MULTI"), Fault::Misplaced("MULTI within a transaction")),
        (b"+OK\r\n".into(), Fault::NotCommand(b'+')),
    ] {
        let mut splitter = Splitter::new(FIRST, 16);
        assert_eq!(splitter.push(&[wire("DEL a"), rest].concat()), Err(fault));
        assert_eq!(splitter.take().unwrap().bytes, wire("DEL a"));
    }
}

#[test]
fn a_failover_waits_for_its_target_until_the_deadline() {
    let (now, replicas) = (Instant::now(), [(address(1), 9), (address(2), 10)]);
    let later = now + Duration::from_secs(1);
    let step = |target: Option<u16>, is_forced, time| {
        Failover { target: target.map(address), deadline: Some(later), is_forced }
            .next_step(time, 10, &replicas)
    };
    assert_eq!(step(None, false, now), FailoverStep::HandOver(address(2)));
    assert_eq!(step(Some(1), true, now), FailoverStep::Wait);
    assert_eq!(step(Some(1), false, later), FailoverStep::GiveUp);
    assert_eq!(step(Some(1), true, later), FailoverStep::HandOver(address(1)));
}
