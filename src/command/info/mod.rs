//! INFO: the server's description of itself, as of one moment on all shards.
//!
//! A field is there only if it has a true value. Those of features that the server lacks read as
//! they do in a Redis that does not use the feature.

mod activity;
mod calls;
mod data;
mod memory;
mod persistence;
mod process;
mod replication;
mod report;

use self::report::Report;
use super::{Args, Command, Context, Result};

pub const COMMANDS: &[Command] = &[Command::new("info", -1, info, "loading stale", "@dangerous")
    .whole_keyspace()
    .tips("nondeterministic_output request_policy:all_shards response_policy:special")];

type Section = fn(&Context, &mut Report);

/// In the order of the reply.
const SECTIONS: &[(&str, Section)] = &[
    ("Server", process::server),
    ("Clients", activity::clients),
    ("Memory", memory::memory),
    ("Persistence", persistence::persistence),
    ("Stats", activity::stats),
    ("Replication", replication::replication),
    ("CPU", process::cpu),
    ("Modules", |_, _| {}),
    ("Commandstats", calls::commandstats),
    ("Errorstats", calls::errorstats),
    ("Latencystats", calls::latencystats),
    ("Cluster", |cx, report| {
        report.field("cluster_enabled", u8::from(cx.settings().cluster_enabled.is_on()))
    }),
    ("Shards", data::shards),
    ("Keyspace", data::keyspace),
];
const OUTSIDE_THE_DEFAULT: [&str; 2] = ["Commandstats", "Latencystats"];

fn info(cx: &mut Context, args: Args) -> Result {
    let is_named =
        |title: &str| args.clone().any(|name| name.eq_ignore_ascii_case(title.as_bytes()));
    let wants_all = is_named("all") || is_named("everything");
    let wants_default = args.is_empty() || is_named("default");
    let mut report = Report::default();
    for (title, write) in SECTIONS {
        if wants_all || wants_default && !OUTSIDE_THE_DEFAULT.contains(title) || is_named(title) {
            report.begin_section(title);
            write(cx, &mut report);
        }
    }
    cx.reply.verbatim(report.text());
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{TestClient, on_any_shards};

    fn titles(client: &mut TestClient, request: &str) -> String {
        let text = client.call(request).text();
        text.lines().filter_map(|line| line.strip_prefix("# ")).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn sections_come_once_each_and_in_their_own_order() {
        on_any_shards(|client| {
            let all = "Server Clients Memory Persistence Stats Replication CPU Modules \
                Commandstats Errorstats Latencystats Cluster Shards Keyspace";
            let default = all.replace("Commandstats ", "").replace("Latencystats ", "");
            for request in ["INFO cpu ALL", "INFO everything"] {
                assert_eq!(titles(client, request), all);
            }
            for request in ["INFO", "INFO Default"] {
                assert_eq!(titles(client, request), default);
            }
            assert_eq!(titles(client, "INFO cpu nothing SERVER cpu"), "Server CPU");
            client.expect("INFO nothing", "");
            client.expect(
                "INFO keyspace cluster",
                "# Cluster\r\ncluster_enabled:0\r\n\r\n# Keyspace\r\n",
            );
        });
    }

    #[test]
    fn clients_can_tell_which_redis_it_answers_like() {
        on_any_shards(|client| {
            assert_eq!(client.info("redis_version"), "7.2.4");
            assert_eq!(client.info("slotwise_version"), env!("CARGO_PKG_VERSION"));
            assert_eq!(client.info("role"), "master");
            assert_eq!(client.info("run_id").len(), 40);
        });
    }
}
