//! The process's memory, beside what the server says of it.

use crate::harness::{Server, on_any_shards, wait_until};

#[test]
fn ten_times_the_budget_stays_near_it_with_no_refusal() {
    const BUDGET: usize = 2 << 20;
    for tag in ["", "{hot}"] {
        on_any_shards(&["--maxmemory", "2mb", "--eviction", "lru"], |server| {
            let value = "v".repeat(1000);
            std::thread::scope(|scope| {
                for writer in 0..3 {
                    let (mut client, value) = (server.client(), &value);
                    scope.spawn(move || {
                        for round in 0..70 {
                            let requests =
                                (0..100).map(|n| format!("SET {tag}{writer}:{round}:{n} {value}"));
                            assert!(client.pipeline(requests).iter().all(|reply| *reply == "+OK"));
                            let percent = client.info("used_memory") * 100 / BUDGET;
                            assert!(percent < 105 && (round < 25 || percent >= 80), "{percent}%");
                        }
                    });
                }
            });
        });
    }
}

#[test]
fn declared_lengths_allocate_nothing() {
    let server = Server::start(&["--shards", "2"]);
    let (mut observer, before) = (server.client(), server.resident_bytes());
    let mut clients: Vec<_> = (0..50).map(|_| server.client()).collect();
    let declaration = "*2000000000\r\n$500000000\r\nx";
    clients.iter_mut().for_each(|client| client.write(declaration));
    wait_until(|| {
        observer.call("CLIENT LIST").text().matches(&format!("qbuf={} ", declaration.len())).count()
            == 50
    });
    assert!(server.resident_bytes() < before + (16 << 20));
}

#[test]
#[cfg_attr(sanitized, ignore = "the sanitizer holds freed memory back")]
fn memory_goes_back_after_deleting_all_but_each_tenth_key_on_a_busy_server() {
    const KEYS: usize = 60_000;
    let value = "v".repeat(900);
    let write = |n: usize| match n % 3 {
        0 => format!("SET {n} {value}"),
        1 => format!("SET {n} {value}{value} EX 1000"),
        _ => format!("RPUSH {n} {value}"),
    };
    on_any_shards(&[], |server| {
        let mut client = server.client();
        for start in (0..KEYS).step_by(1000) {
            client.pipeline((start..start + 1000).map(write));
        }
        let full = server.resident_bytes();
        for start in (0..KEYS).step_by(1000) {
            client.pipeline(
                (start..start + 1000).filter(|n| n % 10 != 0).map(|n| format!("DEL {n}")),
            );
        }
        let used = client.info("used_memory");
        wait_until(|| client.call("GET 0").text() == value && server.resident_bytes() < full / 2);
        assert_eq!(client.info("used_memory"), used);
        for n in (0..KEYS).step_by(30) {
            assert_eq!(client.call(&format!("GET {n}")).text(), value);
            assert!(client.call(&format!("TTL {}", n + 10)).integer() > 0);
            assert_eq!(client.call(&format!("LINDEX {} 0", n + 20)).text(), value);
        }
    });
}
