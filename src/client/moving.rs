//! Moves a connection to the core where it is served most cheaply.
//!
//! A client whose commands all go to one other shard, as with one queue or one counter, wakes two
//! cores for each of them. It moves to that shard's core, if that has time to spare. A core that has
//! none left, and more than its share of clients, passes some on to an idle one.

use std::os::fd::RawFd;
use std::time::Duration;

use super::connection::Connection;
use super::traffic::Action;
use super::worker::Worker;
use crate::base::clock::Timestamp;
use crate::base::shard_set::ShardId;
use crate::server::{Notice, process};

/// A connection moves after this many commands in a row for one other shard.
const STREAK: usize = 32;
const LOAD_PERIOD_MILLIS: i64 = 50;
/// A core's load, in percent, below which it takes clients on and from which it passes them on.
const WELCOMING_LOAD: u8 = 80;
const IDLE_LOAD: u8 = 50;
const FULL_LOAD: u8 = 97;

/// One connection's record.
#[derive(Default)]
pub struct Leaning {
    shard: Option<ShardId>,
    streak: usize,
    /// Where it goes once it has nothing under way.
    pub destination: Option<ShardId>,
    /// The runtime has been asked to let go of its socket.
    pub is_leaving: bool,
}

/// One core's record.
#[derive(Default)]
pub struct Balance {
    measured: Timestamp,
    cpu_time: Duration,
    /// How many clients are still to be passed on, and to which core.
    surplus: Option<(usize, ShardId)>,
}

impl Worker {
    /// The runtime has let go of the socket, with nothing under way, and has not closed it.
    pub fn released(&mut self, descriptor: RawFd) {
        let Some(mut connection) = self.connections.remove(descriptor) else { return };
        let home = std::mem::take(&mut connection.leaning).destination.unwrap_or(self.home);
        self.server.clients.move_to(&connection.session.client, home);
        (connection.caller.home, connection.is_listening) = (home, true);
        self.server.core(home).inbox.post(Notice::Moved(connection));
    }

    /// Follows a window whose `calls` all went to `shard`, or else to several.
    #[inline]
    pub(super) fn note_window(&mut self, descriptor: RawFd, shard: Option<ShardId>, calls: usize) {
        let Some(Connection { leaning, .. }) = self.connections.get(descriptor) else { return };
        let shard = shard.filter(|&shard| shard != self.home);
        let is_same = std::mem::replace(&mut leaning.shard, shard) == shard;
        leaning.streak = if is_same { leaning.streak.saturating_add(calls) } else { calls };
        let has_room = |&shard: &ShardId| self.server.core(shard).load() < WELCOMING_LOAD;
        leaning.destination = shard.filter(|_| leaning.streak >= STREAK).filter(has_room);
        if let Some((count @ 1.., idlest)) = &mut self.balance.surplus {
            (*count, leaning.destination) = (*count - 1, Some(*idlest));
        }
    }

    /// Says whether the connection is on its way, and so must be left alone.
    #[inline]
    pub(super) fn leave_if_due(&mut self, descriptor: RawFd) -> bool {
        let Some(connection) = self.connections.get(descriptor) else { return false };
        if connection.leaning.destination.is_some()
            && !connection.leaning.is_leaving
            && connection.is_at_rest()
        {
            connection.leaning.is_leaving = true;
            self.actions.push(Action::Release(descriptor));
        }
        connection.leaning.is_leaving
    }

    #[inline]
    pub(super) fn measure_load(&mut self) {
        let now = self.keyspace.now();
        let millis = now.0 - self.balance.measured.0;
        if (0..LOAD_PERIOD_MILLIS).contains(&millis) {
            return;
        }
        let cpu_time = process::thread_cpu_time();
        let spent = cpu_time.saturating_sub(self.balance.cpu_time).as_micros() as i64;
        let load = (spent / 10 / millis.max(1)).min(100) as u8;
        self.server.core(self.home).set_load(load);
        self.server.core(self.home).vitals.beat(self.server.started.elapsed(), cpu_time);
        let surplus = (load >= FULL_LOAD).then(|| self.surplus()).flatten();
        self.balance = Balance { measured: now, cpu_time, surplus };
    }

    fn surplus(&self) -> Option<(usize, ShardId)> {
        let (server, cores) = (&self.server, self.server.shards.all());
        let idlest = cores.iter().min_by_key(|&core| server.core(core).load())?;
        let excess =
            server.clients.count_on(self.home).checked_sub(server.clients.count_on(idlest))?;
        (server.core(idlest).load() < IDLE_LOAD && excess > 1)
            .then_some((excess.div_ceil(8), idlest))
    }
}

impl Connection {
    /// Nothing on its core refers to it, and its client is about to speak.
    fn is_at_rest(&self) -> bool {
        self.window.is_empty()
            && !self.is_ready
            && !self.is_waiting()
            && self.output.unsent_bytes() == 0
            && self.session.is_plain()
            && !(self.has_ended || self.is_deaf || self.session.is_closing)
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, TestClient, on_any_shards};

    fn figure(client: &mut TestClient, shard: usize, name: &str) -> usize {
        let line = client.info(&format!("shard{shard}"));
        let value = line.split(',').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
        value.unwrap().parse().unwrap()
    }

    #[test]
    fn a_client_of_one_key_moves_to_its_shard_with_all_its_state() {
        on_any_shards(|client| {
            let last = client.call("INFO shards").text().lines().count() - 2;
            let mut mover = client.another();
            mover.send(&["SELECT 3", "CLIENT SETNAME mover", "WATCH b"]);
            mover.replies();
            let mut count = 0;
            client.wait_until(|client| {
                count += 1;
                mover.expect("INCR a", count);
                figure(client, last, "clients") > usize::from(last == 0) && count > 40
            });
            let forwarded = figure(client, last, "forwarded_commands");
            mover.expect("INCR a", count + 1);
            assert_eq!(figure(client, last, "forwarded_commands"), forwarded);
            mover.expect("CLIENT GETNAME", "mover");
            mover.send(&["BLPOP c 0", "MULTI", "EXEC"]);
            client.send(&["SELECT 3", "SET b 1", "PING", "RPUSH c x"]);
            let replies = mover.replies();
            assert_eq!((&replies[0], &replies[2]), (&["c", "x"].into(), &Answer::Null));
        });
    }
}
