//! CONFIG: reading and changing settings while the server runs.

use std::sync::Mutex;

use super::debug::is_trusted;
use super::reply_limits::ReplyLimits;
use super::table::tips::EVERY_NODE;
use super::{Args, Command, Context, Error, Result};
use crate::base::lock::lock;
use crate::base::throttle::warn_sparingly;
use crate::config::{self, ChangeError, Settings};
use crate::server::{TlsTerms, fit_file_limit};
use crate::storage::LogState;

pub const COMMANDS: &[Command] = &[Command::container(
    "config",
    &[
        Command::new("config|get", -3, get, FLAGS, "")
            .help("<pattern> [<pattern> ...]", "Gives the settings whose names match a pattern."),
        Command::new("config|set", -4, set, FLAGS, "").whole_keyspace().tips(EVERY_NODE).help(
            "<name> <value> [<name> <value> ...]",
            "Changes all these settings, or none if one is refused.",
        ),
        Command::new("config|resetstat", 2, resetstat, FLAGS, "")
            .whole_keyspace()
            .tips(EVERY_NODE)
            .help("", "Starts the counts in INFO again from zero."),
        Command::new("config|rewrite", 2, rewrite, FLAGS, "")
            .tips(EVERY_NODE)
            .help("", "Writes the present settings into the file that the server started with."),
        Command::help_row("config|help", ""),
    ],
)];

const FLAGS: &str = "admin noscript loading stale";

fn get(cx: &mut Context, args: Args) -> Result {
    // No latch is held, so another core may have changed the settings since this one copied them.
    cx.keyspace.refresh_settings();
    let found = cx.settings().get_matching(&args.collect::<Vec<_>>());
    cx.reply.map(found.len());
    for (name, value) in found {
        cx.reply.bulk(name);
        cx.reply.bulk(value);
    }
    Ok(())
}

fn set(cx: &mut Context, args: Args) -> Result {
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let pairs: Vec<_> = args.clone().pairs().collect();
    let changed = if is_trusted(cx, cx.settings().enable_protected_configs) {
        cx.settings().with_trusted_changes(&pairs)
    } else {
        cx.settings().with_changes(&pairs)
    }?;
    let tls_terms = read_tls_terms(args.clone(), &changed)?;
    // The log that is opened after the load must be the one that was loaded.
    let moves_log =
        changed.appendonly != cx.settings().appendonly || changed.dir != cx.settings().dir;
    if moves_log && cx.server.storage.loading.is_on() {
        return Err(Error::LOADING);
    }
    if changed.dir != cx.settings().dir {
        check_directory_is_idle(cx)?;
    }
    if changed.maxclients > cx.settings().maxclients {
        make_room_for_clients(&changed)?;
    }
    // Nothing may fail after this.
    let listeners = super::listeners::prepare(cx.server, args, cx.settings(), &changed)?;
    tls_terms.into_iter().for_each(|terms| cx.server.tls.adopt(terms));
    if changed.requirepass != cx.settings().requirepass {
        cx.server.access.set_requirepass(&changed.requirepass);
    }
    cx.server.configure_membership(&changed);
    cx.reply_limits = ReplyLimits::new(&changed);
    cx.keyspace.change_settings(changed);
    listeners.into_iter().for_each(|switch_over| switch_over());
    cx.server.wake_all();
    if cx.may_block() {
        cx.server.start_due_work(cx.keyspace);
    }
    cx.reply.ok();
    Ok(())
}

fn resetstat(cx: &mut Context, _: Args) -> Result {
    cx.keyspace.reset_stats();
    cx.server.reset_counts();
    cx.reply.ok();
    Ok(())
}

/// Naming any TLS setting reads the files again, even if its value stays.
fn read_tls_terms(args: Args, settings: &Settings) -> Result<Option<TlsTerms>> {
    let mut names = args.pairs().map(|(name, _)| String::from_utf8_lossy(name).to_lowercase());
    let Some(name) = names.find(|name| name.starts_with("tls-")) else { return Ok(None) };
    TlsTerms::read(settings).map(Some).map_err(|cause| {
        let reason = format!("Unable to update TLS configuration. {cause}");
        ChangeError::Refused { name, reason }.into()
    })
}

/// It holds no latch, so only this core waits for the disk.
fn rewrite(cx: &mut Context, _: Args) -> Result {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = lock(&ONE_AT_A_TIME);
    let mut settings = cx.server.shards.copy_settings();
    // A cluster keeps its roles in its own file.
    settings.replicaof.take_if(|_| settings.cluster_enabled == config::ClusterMode::Yes);
    settings.users = super::user_directives(cx.server, &settings);
    let Some(path) = &settings.config_file else {
        return Err(Error::new("ERR The server is running without a config file"));
    };
    if let Err(cause) = config::rewrite(path, &settings) {
        warn_sparingly!("CONFIG REWRITE failed: {cause}");
        let cause = cause.replace(char::is_control, " ");
        return Err(format!("ERR Rewriting config file: {cause}").into());
    }
    tracing::info!("CONFIG REWRITE has written {}", path.display());
    cx.reply.ok();
    Ok(())
}

/// Files that are being written would be left behind in the old directory.
fn check_directory_is_idle(cx: &Context) -> Result {
    let status = cx.server.storage.status();
    let reason = if cx.settings().appendonly || status.log != LogState::Off {
        "it cannot change while appendonly is on"
    } else if status.task.is_some() {
        "it cannot change during a background save or rewrite"
    } else {
        return Ok(());
    };
    Err(ChangeError::Refused { name: "dir".into(), reason: reason.into() }.into())
}

fn make_room_for_clients(settings: &Settings) -> Result {
    let room = fit_file_limit(settings.maxclients, settings.shards);
    if room >= settings.maxclients {
        return Ok(());
    }
    let reason = format!(
        "The operating system is not able to handle the specified number of clients, try with {room}"
    );
    Err(ChangeError::Refused { name: "maxclients".into(), reason }.into())
}

impl From<ChangeError> for Error {
    fn from(error: ChangeError) -> Self {
        format!("ERR {error}").into()
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, OK, error, on_any_shards};

    #[test]
    fn a_change_reaches_every_client_and_the_rest_of_its_pipeline() {
        on_any_shards(|client| {
            client.send(&["CONFIG SET default-ttl 100s HZ 20", "SET a 1", "SET b 1", "TTL b"]);
            assert_eq!(client.replies(), [OK, OK, OK, 100.into()]);
            client.another().expect("CONFIG GET h? nothing", ["hz", "20"]);
        });
    }

    #[test]
    fn one_refusal_leaves_every_setting_as_it_was() {
        on_any_shards(|client| {
            client.expect("CONFIG SET hz 20 timeout", error("ERR syntax error"));
            for (change, reason) in [
                ("timeout soon", "'timeout') - argument couldn't be parsed"),
                ("shards 99", "'shards') - can't set immutable config"),
                ("maxclients 4000000000", "'maxclients') - The operating system is not able"),
            ] {
                let answer = client.call(&format!("CONFIG SET hz 20 {change}"));
                assert!(
                    matches!(&answer, Answer::Error(text) if text.contains(reason)),
                    "{answer:?}"
                );
            }
            client.expect("CONFIG GET hz maxclients", ["hz", "10", "maxclients", "20000"]);
        });
    }

    #[test]
    fn maxclients_can_be_lowered_and_raised_again() {
        on_any_shards(|client| {
            client.expect("CONFIG SET maxclients 1", OK);
            assert!(!client.another().is_open());
            client.expect("CONFIG SET maxclients 2", OK);
            assert!(client.another().is_open());
        });
    }

    #[test]
    fn resetstat_clears_counts_but_not_unsaved_changes() {
        on_any_shards(|client| {
            client.send(&["MSET a 1 b 2", "GET a", "GET c", "NOPE"]);
            client.replies();
            client.expect("CONFIG RESETSTAT", OK);
            for count in ["keyspace_hits", "keyspace_misses", "total_error_replies"] {
                assert_eq!(client.info(count), "0", "{count}");
            }
            assert_eq!(client.info("rdb_changes_since_last_save"), "2");
        });
    }

    #[test]
    fn reading_or_changing_settings_does_not_move_a_transactions_time() {
        let settings = [("enable-debug-command", "yes"), ("cluster-enabled", "emulated")];
        crate::testing::with_settings(&settings, |client| {
            for request in ["CONFIG GET hz", "CONFIG SET hz 20", "CLUSTER MYID"] {
                client.send(&["MULTI", "SET a 1 PX 1", "DEBUG SLEEP 0.003", request, "GET a"]);
                client.replies();
                assert_eq!(client.call("EXEC").items()[3], "1".into(), "{request}");
            }
        });
    }
}
