//! The two steps under every latch between which a master's snapshot replaces the data.

use crate::base::ids::Caller;
use crate::command::Context;
use crate::command::replay::describe;
use crate::command::scripting::function::replace_libraries;
use crate::keyspace::Keyspace;
use crate::replication::Place;
use crate::resp::Reply;
use crate::server::Server;

/// Changes nothing if it fails, as it does if the libraries do not compile.
pub fn begin_replacing(
    keyspace: &mut Keyspace,
    server: &Server,
    libraries: &[Vec<u8>],
    place: Place,
    snapshot_bytes: u64,
) -> Result<(), String> {
    let (caller, mut reply) = (Caller::server(keyspace.home()), Reply::default());
    let mut cx = Context::new(keyspace, &mut reply, server, caller);
    replace_libraries(&mut cx, libraries).map_err(|error| {
        format!("the master's functions cannot be loaded: {}", describe(error.text()))
    })?;
    server.drop_replicas();
    server.shards.feed.restart_at(place);
    server.storage.begin_replacing(keyspace, snapshot_bytes);
    flush(keyspace);
    Ok(())
}

/// Gives the shards' count of changes.
pub fn finish_replacing(keyspace: &mut Keyspace, server: &Server, is_whole: bool) -> u64 {
    if !is_whole {
        flush(keyspace);
        server.shards.feed.forget();
    }
    keyspace.announce_replacement();
    // After a part of a snapshot, a shutdown must not save.
    if !server.is_stopping() {
        server.storage.end_loading();
        server.start_due_work(keyspace);
    }
    keyspace.total_changes()
}

fn flush(keyspace: &mut Keyspace) {
    keyspace.flush(keyspace.databases());
    keyspace.forget_own_deadlines();
}
