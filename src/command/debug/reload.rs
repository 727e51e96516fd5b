//! DEBUG RELOAD and DEBUG LOADAOF: the data is replaced by what a restart would load.

use crate::base::shard_set::ShardId;
use crate::command::persistence::save_now;
use crate::command::replay::Replay;
use crate::command::scripting::function::remove_libraries;
use crate::command::{Args, Context, Error, Result};
use crate::config::Settings;
use crate::resp::Request;
use crate::storage::{Chunk, Destination, LogState, Source, Storage};

pub fn reload(cx: &mut Context, mut args: Args) -> Result {
    let (mut merges, mut flushes, mut saves) = (false, true, true);
    while let Some(option) = args.keyword() {
        match &*option {
            b"merge" => merges = true,
            b"noflush" => flushes = false,
            b"nosave" => saves = false,
            _ => {
                return Err(Error::new(
                    "ERR DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.",
                ));
            }
        }
    }
    expect_quiet(cx)?;
    if saves {
        save_now(cx)?;
    }
    let source = Storage::dump_source(cx.settings());
    replace_data(cx, &source, flushes, merges)
}

pub fn loadaof(cx: &mut Context, _: Args) -> Result {
    expect_quiet(cx)?;
    let storage = &cx.server.storage;
    if storage.status().task.is_some() || storage.status().log == LogState::AwaitingBase {
        return Err(Error::new("ERR the files are being written; try again when that is over"));
    }
    cx.keyspace.commit_log();
    let source = storage.log.flush().and_then(|()| Storage::log_source(cx.settings()));
    let source = source.map_err(|error| Error::from(format!("ERR {error}")))?;
    replace_data(cx, &source.ok_or(Error::new("ERR there is no append-only file"))?, true, false)
}

pub fn expect_quiet(cx: &Context) -> Result {
    if cx.server.storage.loading.is_on() {
        return Err(Error::LOADING);
    }
    if cx.may_block() { Ok(()) } else { Err(Error::IN_TRANSACTION) }
}

fn replace_data(cx: &mut Context, source: &Source, flushes: bool, merges: bool) -> Result {
    let (server, settings) = (cx.server, Settings::clone(cx.settings()));
    if flushes {
        remove_libraries(cx)?;
        cx.keyspace.flush(cx.keyspace.databases());
    }
    let mut replay = Replay { keyspace: cx.keyspace, server, merges };
    let loaded = server.storage.load(source, &settings, &mut replay);
    loaded.map_err(|error| Error::from(format!("ERR Error trying to load the data: {error}")))?;
    if flushes {
        server.storage.status().saved_changes = cx.keyspace.total_changes();
    }
    cx.reply.ok();
    Ok(())
}

/// Every shard is held, so each chunk is applied as it comes.
impl Destination for Replay<'_> {
    fn route(&mut self, _: Request) -> std::result::Result<Option<ShardId>, String> {
        Ok(None)
    }

    fn send(&mut self, chunk: Chunk) -> std::result::Result<(), String> {
        self.apply(&chunk, None)
    }

    fn settle(&mut self) -> std::result::Result<(), String> {
        Ok(())
    }
}
