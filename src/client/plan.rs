//! Parses each ready connection's input, up to a window's worth, for the planner.

use bytes::{Buf, BytesMut};

use super::batch::{Shared, Target};
use super::hold::Hold;
use super::planner::{Planner, Step};
use super::run::Job;
use super::worker::Worker;
use crate::acl::Version;
use crate::base::limits::{WINDOW_BYTES, WINDOW_COMMANDS};
use crate::command::Obstacle;
use crate::config::PipelineOrder;
use crate::resp::{Parsed, Request, Span};

/// A request of this size is split off the input instead of copied.
const SHARED_BYTES: usize = 32 * 1024;
/// A round takes on connections until their requests and likely replies come to this, so that
/// large values are still in the processor's cache when they are copied on.
const ROUND_BYTES: usize = 128 * 1024;

impl Worker {
    /// The first step of a round. The outbox then has the batches for other cores.
    pub fn plan(&mut self) {
        // A monitor expects requests in the order of their coming, so none takes a way round.
        let is_observed = self.server.monitors.has_any();
        let is_strict = self.settings().pipeline_order == PipelineOrder::Strict
            || is_observed
            // Else a later command could run on a shard before an element has been moved there.
            || self.server.shards.has_movers();
        let obstacle = Obstacle::of(&self.server, self.settings())
            .or(self.keyspace.pause().map(|_| Obstacle::Paused));
        let has_killed = self.server.shards.has_killed();
        let users = self.server.access.users.version();
        let mut ready = std::mem::take(&mut self.ready);
        let (mut planned, mut bytes) = (0, 0);
        while let Some(&descriptor) = ready.get(planned).filter(|_| bytes < ROUND_BYTES) {
            planned += 1;
            let Some(connection) = self.connections.get(descriptor) else { continue };
            bytes += connection.input.len() + connection.last_reply_bytes;
            (connection.is_ready, connection.is_muted) = (false, false);
            connection.caller.is_muted = false;
            connection.prefers_spanning |= is_observed;
            if has_killed && connection.session.client.is_killed() {
                connection.abort();
            }
            let Self { batches, keyspace, server, recent, home, spans, .. } = self;
            let is_left = Planner {
                connection,
                batches,
                keyspace,
                server,
                recent,
                home: *home,
                is_strict,
                obstacle: obstacle.as_ref(),
                is_direct: false,
                last: None,
            }
            .plan(users, spans);
            if connection.window.is_empty() {
                if let Some(pending) = connection.session.pending.take() {
                    self.hold(descriptor, Hold::Pending(pending));
                } else if is_left && matches!(obstacle, Some(Obstacle::Reloading)) {
                    self.try_again_soon(descriptor);
                } else if is_left {
                    self.set_aside(descriptor);
                }
                self.advance(descriptor);
            }
        }
        ready.drain(..planned);
        ready.append(&mut self.ready);
        self.ready = ready;
        self.spans.clear();
        self.spans.shrink_to(WINDOW_COMMANDS);
        self.batches.seal(|batch| match batch.target {
            Target::Shard(shard) if shard != self.home => self.outbox.push((shard, batch)),
            _ => self.jobs.push_back(Job::Batch(batch)),
        });
    }
}

impl Planner<'_> {
    /// Says whether it stopped at a request that could not be taken.
    fn plan(&mut self, users: Version, spans: &mut Vec<Span>) -> bool {
        self.follow_users(users);
        let most =
            if self.connection.session.login.is_locked { self.screen() } else { WINDOW_COMMANDS };
        let mut input = std::mem::take(&mut self.connection.input);
        let max_bulk = self.keyspace.settings().proto_max_bulk_len;
        let (mut offset, mut split_bytes, mut is_left) = (0, 0, false);
        for _ in 0..most {
            if self.connection.session.is_closing || offset + split_bytes >= WINDOW_BYTES {
                break;
            }
            let (len, step) = match self.connection.parser.parse(&input[offset..], max_bulk, spans)
            {
                Ok(Parsed::Array { len })
                    if len >= SHARED_BYTES && offset == 0 && self.last.is_none() =>
                {
                    let shared = split_request(&mut input, len, self.connection.fitted_start);
                    split_bytes += len;
                    let step = self.take(Request { bytes: &shared.bytes, spans }, Some(&shared));
                    if step == Step::Left {
                        put_back(&mut input, shared);
                    }
                    (0, step)
                }
                Ok(Parsed::Array { len }) if len >= WINDOW_BYTES => break,
                Ok(Parsed::Array { len }) => {
                    (len, self.take(Request { bytes: &input[offset..offset + len], spans }, None))
                }
                Ok(Parsed::Inline { len, request }) => (len, self.take(request.as_request(), None)),
                Ok(Parsed::Incomplete) => {
                    self.connection.is_starved = true;
                    break;
                }
                Err(error) => {
                    self.refuse_input(error);
                    break;
                }
            };
            offset += if step == Step::Left { 0 } else { len };
            if step != Step::Taken {
                is_left = step == Step::Left;
                break;
            }
        }
        if offset + split_bytes > 0 {
            self.connection.fitted_start = 0;
        }
        input.advance(offset);
        self.connection.is_starved |= input.is_empty();
        if !input.is_empty() && !self.connection.session.is_closing {
            self.connection.input = input;
        }
        is_left
    }
}

#[cold]
fn put_back(input: &mut BytesMut, request: Shared) {
    let rest = std::mem::replace(input, request.bytes.into());
    input.unsplit(rest);
}

/// A short remainder moves to a buffer of its own, so that it does not keep the large one alive.
fn split_request(input: &mut BytesMut, len: usize, fitted_start: usize) -> Shared {
    let is_alone = input.as_ptr().addr() == fitted_start && input.capacity() - len < len / 16;
    let bytes = input.split_to(len).freeze();
    if input.len() < len {
        *input = BytesMut::from(&input[..]);
    }
    Shared { bytes, is_alone }
}
