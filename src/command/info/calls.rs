//! The sections on each command's calls, and on errors.

use super::report::Report;
use crate::command::Context;
use crate::server::CommandTotals;

pub fn commandstats(cx: &Context, report: &mut Report) {
    for CommandTotals { name, calls, time, rejected, failed } in cx.server.command_totals() {
        let (micros, mean) = (time.as_micros(), time.as_secs_f64() * 1e6 / calls.max(1) as f64);
        let line = format_args!(
            "calls={calls},usec={micros},usec_per_call={mean:.2},\
             rejected_calls={rejected},failed_calls={failed}"
        );
        report.field(format_args!("cmdstat_{name}"), line);
    }
}

pub fn errorstats(cx: &Context, report: &mut Report) {
    for (code, count) in cx.server.error_counts() {
        report.field(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

pub fn latencystats(cx: &Context, report: &mut Report) {
    let percents = &cx.settings().latency_tracking_info_percentiles;
    if !cx.settings().latency_tracking || percents.is_empty() {
        return;
    }
    for (name, histogram) in cx.server.command_histograms() {
        let figure = |&percent: &f64| {
            format!("p{percent}={:.3}", histogram.percentile(percent) as f64 / 1000.0)
        };
        let line = percents.iter().map(figure).collect::<Vec<_>>().join(",");
        report.field(format_args!("latency_percentiles_usec_{name}"), line);
    }
}

#[cfg(test)]
mod tests {
    use crate::base::limits::MAX_OTHER_ERROR_CODES;
    use crate::testing::{OK, TestClient, on_any_shards, with_settings};

    /// Each command as `name:calls/rejected/failed` and each error as `CODE:count`, since the last
    /// time. INFO and CONFIG are left out.
    fn take_counts(client: &mut TestClient) -> String {
        client.replies();
        let text = client.call("INFO commandstats errorstats").text();
        let (mut counts, mut errors) = (Vec::new(), 0);
        for (name, fields) in text.lines().filter_map(|line| line.split_once(':')) {
            let figures: Vec<_> = fields.split([',', '=']).skip(1).step_by(2).collect();
            match (name.split_once('_').unwrap().1, &figures[..]) {
                ("info" | "config|set" | "config|resetstat", _) => {}
                (name, [calls, _, _, rejected, failed]) => {
                    counts.push(format!("{name}:{calls}/{rejected}/{failed}"))
                }
                (code, figures) => {
                    errors += figures[0].parse::<u64>().unwrap();
                    counts.push(format!("{code}:{}", figures[0]));
                }
            }
        }
        assert_eq!(client.info("total_error_replies"), errors.to_string());
        client.expect("CONFIG RESETSTAT", OK);
        counts.join(" ")
    }

    #[track_caller]
    fn expect_counts(client: &mut TestClient, requests: &[&str], expected: &str) {
        client.send(requests);
        assert_eq!(take_counts(client), expected, "{requests:?}");
    }

    #[test]
    fn every_call_of_a_pipeline_is_counted_once() {
        on_any_shards(|client| {
            let large = format!("SET b {}", "x".repeat(5000));
            let mut requests = ["GET a", "GET c", "GET d"].repeat(500);
            requests.extend([&large, "GET b", "GET b", "INCR b", "MGET a b", "PING"].repeat(3));
            let expected = "get:1506/0/0 incr:3/0/3 mget:3/0/0 ping:3/0/0 set:3/0/0 ERR:3";
            expect_counts(client, &requests, expected);
        });
    }

    #[test]
    fn a_call_that_does_not_run_is_rejected() {
        on_any_shards(|client| {
            let requests = ["GET", "NOPE", "OBJECT NOPE", "OBJECT FREQ", "SELECT 99"];
            expect_counts(client, &requests, "get:0/1/0 object|freq:0/1/0 select:1/0/1 ERR:5");
            client.call("CONFIG SET maxmemory 1");
            expect_counts(client, &["SET a 1", "SET b 1"], "set:0/2/0 OOM:2");
        });
    }

    #[test]
    fn a_paused_call_is_counted_once() {
        on_any_shards(|client| {
            let mut writer = client.another();
            client.call("CLIENT PAUSE 100000 WRITE");
            writer.send(&["GET a", "SET a 1", "SET b 1"]);
            client.call("CLIENT UNPAUSE");
            client.wait_until(|client| client.info("rdb_changes_since_last_save") == "2");
            assert_eq!(
                take_counts(client),
                "client|pause:1/0/0 client|unpause:1/0/0 get:1/0/0 set:2/0/0"
            );
        });
    }

    #[test]
    fn a_call_that_the_user_may_not_make_is_rejected() {
        on_any_shards(|client| {
            client.call("ACL SETUSER default -get");
            let expected = "acl|setuser:1/0/0 eval:1/0/1 get:0/2/0 ERR:1 NOPERM:1";
            expect_counts(client, &["GET a", "EVAL redis.call([[get]],1) 0"], expected);
        });
    }

    #[test]
    fn commands_in_a_transaction_are_counted_when_they_run() {
        on_any_shards(|client| {
            let requests = ["MULTI", "SET a x", "SET b x", "LPOP a", "EXEC"];
            let expected = "exec:1/0/0 lpop:1/0/1 multi:1/0/0 set:2/0/0 WRONGTYPE:1";
            expect_counts(client, &requests, expected);
            let expected = "exec:1/0/1 get:0/1/0 multi:1/0/0 ERR:1 EXECABORT:1";
            expect_counts(client, &["MULTI", "SET a 1", "GET", "EXEC"], expected);
        });
    }

    #[test]
    fn an_error_that_passes_through_a_script_is_counted_once() {
        on_any_shards(|client| {
            for (script, expected) in [
                ("redis.call('select',99)", "eval:1/0/1 select:1/0/1 ERR:1"),
                ("return redis.pcall('select',99)", "eval:1/0/1 select:1/0/1 ERR:1"),
                ("redis.pcall('select',99)", "eval:1/0/0 select:1/0/1 ERR:1"),
                ("redis.pcall('get') error('mine')", "eval:1/0/1 get:0/1/0 ERR:2"),
                ("redis.call('nope')", "eval:1/0/1 ERR:1"),
                ("return redis.error_reply('MINE x')", "eval:1/0/1 MINE:1"),
            ] {
                expect_counts(client, &[&format!("EVAL \"{script}\" 0")], expected);
            }
        });
    }

    #[test]
    fn made_up_codes_are_bounded_and_forge_nothing() {
        on_any_shards(|client| {
            let fail = |code: &str| format!("EVAL \"return {{err=ARGV[1]}}\" 0 \"{code} x\"");
            let requests =
                [fail(r"a:b=1,#\x0b\xff"), fail(r"A\r\nrole:slave"), fail(&"y".repeat(99))];
            client.send(&requests);
            assert_eq!(take_counts(client), "eval:3/0/3 A:1 ERR:1 a_b_1____:1");
            client.send(&(0..200).map(|number| fail(&format!("E{number}"))).collect::<Vec<_>>());
            client.send(&["EVALSHA 0 0"]);
            let counts = take_counts(client);
            assert!(counts.ends_with(&format!("NOSCRIPT:1 OTHER:{}", 200 - MAX_OTHER_ERROR_CODES)));
        });
    }

    #[test]
    fn a_blocked_command_is_counted_once_when_it_ends() {
        on_any_shards(|client| {
            let mut blocked = client.another();
            let id = blocked.call("CLIENT ID").integer();
            blocked.send(&["BLPOP a b 0"]);
            assert_eq!(take_counts(client), "client|id:1/0/0");
            // On several shards this push is first sent back for more latches.
            expect_counts(client, &["RPUSH b x"], "blpop:1/0/0 rpush:1/0/0");
            blocked.send(&["BZPOPMIN a 0"]);
            let expected = "bzpopmin:1/0/1 client|unblock:1/0/0 UNBLOCKED:1";
            expect_counts(client, &[&format!("CLIENT UNBLOCK {id} ERROR")], expected);
            blocked.send(&["SET c x", "BLMOVE a c LEFT LEFT 0"]);
            let expected = "blmove:1/0/1 rpush:1/0/0 set:1/0/0 WRONGTYPE:1";
            expect_counts(client, &["RPUSH a x"], expected);
            client.send(&["BLPOP d 0.001"]);
            client.wait_until(|client| !client.replies().is_empty());
            assert_eq!(take_counts(client), "blpop:1/0/0");
        });
    }

    #[test]
    fn times_and_percentiles_are_measured() {
        with_settings(&[("enable-debug-command", "yes")], |client| {
            client.call("CONFIG SET latency-tracking-info-percentiles \"0 99.90\"");
            client.call("DEBUG SLEEP 0.005");
            let line = client.info("cmdstat_debug");
            let total: f64 = line.split([',', '=']).nth(3).unwrap().parse().unwrap();
            let line = client.info("latency_percentiles_usec_debug");
            let (least, most) = line.strip_prefix("p0=").unwrap().split_once(",p99.9=").unwrap();
            assert!(total > 4900.0 && least == most, "{total} {line}");
            assert!((total..total * 1.04).contains(&least.parse().unwrap()), "{total} {line}");
        });
    }
}
