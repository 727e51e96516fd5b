//! The clients that count as blocked although they wait for no key. Their own cores enter and
//! remove them.

use std::sync::Mutex;

use ahash::HashMap;

use crate::base::ids::ClientId;
use crate::base::lock::lock;

#[derive(Default)]
pub struct Stalls(Mutex<HashMap<ClientId, Stall>>);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stall {
    Paused,
    /// In SHUTDOWN.
    Shutdown,
    /// In WAIT or WAITAOF.
    Copies {
        has_deadline: bool,
    },
    /// CLIENT UNBLOCK has ended its wait, and its core has yet to answer it.
    Interrupted(Interruption),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Interruption {
    Timeout,
    Error,
}

impl Stalls {
    pub fn begin(&self, client: ClientId, stall: Stall) {
        lock(&self.0).insert(client, stall);
    }

    pub fn end(&self, client: ClientId) -> Option<Stall> {
        lock(&self.0).remove(&client)
    }

    pub fn of(&self, client: ClientId) -> Option<Stall> {
        lock(&self.0).get(&client).copied()
    }

    pub fn has_any(&self) -> bool {
        !lock(&self.0).is_empty()
    }

    pub fn all(&self) -> Vec<(ClientId, Stall)> {
        lock(&self.0).iter().map(|(&client, &stall)| (client, stall)).collect()
    }

    /// Says whether the client was in a wait that can be ended. Its core must then be woken.
    pub fn interrupt(&self, client: ClientId, interruption: Interruption) -> bool {
        let mut stalls = lock(&self.0);
        let stall = stalls.get_mut(&client).filter(|stall| matches!(stall, Stall::Copies { .. }));
        stall.map(|stall| *stall = Stall::Interrupted(interruption)).is_some()
    }
}

impl Interruption {
    pub const ERROR: &str = "UNBLOCKED client unblocked via CLIENT UNBLOCK";
}
