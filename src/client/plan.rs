//! Turns a connection's input into a window of calls.
//!
//! Calls for single shards go to those shards' batches and run side by side. Everything else keeps
//! its place in the pipeline by ending the window: a command that spans shards waits for those
//! before it, and so does one that touches no shard, which then runs here at once. Nothing follows
//! a command that may block or that changes settings.

use bytes::{Buf, Bytes, BytesMut};

use super::batch::{Batches, Target};
use super::connection::{Connection, Leg};
use super::worker::Worker;
use crate::base::limits::{WINDOW_BYTES, WINDOW_COMMANDS};
use crate::base::shard_set::{ShardId, ShardSet};
use crate::command::table::{self, Flags};
use crate::command::{Command, Context, Error, Executed, execute};
use crate::config::PipelineOrder;
use crate::keyspace::Keyspace;
use crate::resp::{Parsed, Request, Span};
use crate::server::Server;

/// A request of this size is split off the input instead of copied.
const SHARED_BYTES: usize = 32 * 1024;
const ENDS_WINDOW: Flags = Flags::BLOCKING.with(Flags::ADMIN);

struct Planner<'a> {
    connection: &'a mut Connection,
    batches: &'a mut Batches,
    keyspace: &'a mut Keyspace,
    server: &'a Server,
    home: ShardId,
    is_strict: bool,
    /// The target and the leg of the last call.
    last: Option<(Target, u16)>,
}

#[derive(PartialEq, Eq)]
enum Step {
    /// It is in the window, or has been answered.
    Taken,
    TakenLast,
    /// It must wait until the window is empty.
    Left,
}

impl Worker {
    /// The first step of a round. The outbox then has the batches for other cores.
    pub fn plan(&mut self) {
        let is_strict = self.settings().pipeline_order == PipelineOrder::Strict
            // Else a later command could run on a shard before an element has been moved there.
            || self.server.shards.has_movers();
        let mut ready = std::mem::take(&mut self.ready);
        for descriptor in ready.drain(..) {
            let Some(connection) = self.connections.get(descriptor) else { continue };
            connection.is_ready = false;
            let Self { batches, keyspace, server, home, spans, .. } = self;
            Planner { connection, batches, keyspace, server, home: *home, is_strict, last: None }
                .plan(spans);
            if connection.window.is_empty() {
                self.advance(descriptor);
            }
        }
        ready.append(&mut self.ready);
        self.ready = ready;
        self.spans.clear();
        self.spans.shrink_to(WINDOW_COMMANDS);
        self.send_off_batches();
    }
}

impl Planner<'_> {
    fn plan(&mut self, spans: &mut Vec<Span>) {
        let mut input = std::mem::take(&mut self.connection.input);
        let max_bulk = self.keyspace.settings().proto_max_bulk_len;
        let (mut offset, mut split_bytes) = (0, 0);
        for _ in 0..WINDOW_COMMANDS {
            if self.connection.session.is_closing || offset + split_bytes >= WINDOW_BYTES {
                break;
            }
            let (len, step) = match self.connection.parser.parse(&input[offset..], max_bulk, spans)
            {
                Ok(Parsed::Array { len })
                    if len >= SHARED_BYTES && offset == 0 && self.last.is_none() =>
                {
                    let bytes = split_request(&mut input, len);
                    split_bytes += len;
                    (0, self.take(Request { bytes: &bytes, spans }, Some(&bytes)))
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
                    let step = self.refuse(&format!("ERR Protocol error: {error}").into());
                    self.connection.session.is_closing = step == Step::Taken;
                    break;
                }
            };
            offset += if step == Step::Left { 0 } else { len };
            if step != Step::Taken {
                break;
            }
        }
        input.advance(offset);
        self.connection.is_starved |= input.is_empty();
        if !input.is_empty() && !self.connection.session.is_closing {
            self.connection.input = input;
        }
    }

    /// With an empty window, a request is always taken.
    #[inline]
    fn take(&mut self, request: Request, shared: Option<&Bytes>) -> Step {
        if request.len() == 0 {
            return Step::Taken;
        }
        let command = match table::resolve(request) {
            Ok(command) if command.is_shardless() => return self.run_here(command, request),
            Ok(command) => command,
            Err(error) => return self.refuse(&error),
        };
        let Some((target, spanned)) = self.route(command, request) else { return Step::Left };
        let (connection, batch) = (&mut *self.connection, self.batches.open(target));
        let leg = match (self.last, batch.parts.last()) {
            (Some((last, leg)), _) if last == target => leg,
            (_, Some(part)) if part.caller == connection.caller => part.leg,
            _ => {
                let (window, part) = (&mut connection.window, batch.parts.len());
                let leg = window.legs.len() as u16;
                let shards = if let Target::Shard(shard) = target {
                    ShardSet::of(shard)
                } else {
                    ShardSet::default()
                };
                window.legs.push(Leg { batch: batch.index, part, next_call: batch.calls.len() });
                window.awaited += 1;
                batch.open_part(connection.caller, connection.session.protocol, shards, leg);
                leg
            }
        };
        if let (Some(shards), Some(part)) = (spanned, batch.parts.last_mut()) {
            part.shards |= shards;
        }
        batch.push(command, connection.session.database, request, shared.cloned());
        connection.window.note_call(leg);
        connection.last_command = Some(command.name);
        self.last = Some((target, leg));
        if command.flags.has(ENDS_WINDOW) { Step::TakenLast } else { Step::Taken }
    }

    /// The call's batch, and for the spanning one its shards. `None` if it cannot join the window.
    #[inline]
    fn route(&mut self, command: &Command, request: Request) -> Option<(Target, Option<ShardSet>)> {
        let all = &*self.server.shards;
        if all.count() == 1 {
            return Some((Target::Shard(self.home), None));
        }
        let shard = if let Some(key) = command.only_key.and_then(|index| request.get(index.into()))
        {
            all.slots.shard_of(key)
        } else {
            let shards = command.shards(request, all);
            if shards.len() > 1 {
                let may_span = self.last.is_none_or(|(last, _)| last == Target::Spanning);
                return may_span.then_some((Target::Spanning, Some(shards)));
            }
            shards.iter().next().unwrap_or(self.home)
        };
        let is_spanning = match self.last {
            None => std::mem::take(&mut self.connection.prefers_spanning),
            Some((Target::Spanning, _)) => {
                let part = self.batches.open(Target::Spanning).parts.last()?;
                (self.is_strict || part.shards.contains(shard)).then_some(true)?
            }
            Some((last, _)) if self.is_strict && last != Target::Shard(shard) => {
                self.connection.prefers_spanning = true;
                return None;
            }
            Some(_) => false,
        };
        Some(if is_spanning {
            (Target::Spanning, Some(ShardSet::of(shard)))
        } else {
            (Target::Shard(shard), None)
        })
    }

    fn run_here(&mut self, command: &'static Command, request: Request) -> Step {
        let connection = &mut *self.connection;
        if !connection.window.is_empty() {
            return Step::Left;
        }
        if connection.last_command.replace(command.name) != Some(command.name) {
            connection.publish_status();
        }
        let reply = connection.output.tail();
        reply.set_protocol(connection.session.protocol);
        self.keyspace.select(connection.session.database);
        let session = Some(&mut connection.session);
        let mut cx = Context::new(self.keyspace, reply, self.server, connection.caller, session);
        let has_failed = matches!(execute(&mut cx, command, request), Executed::Failed);
        let counters = &self.server.core(self.home).counters;
        counters.local_commands.add(1);
        counters.error_replies.add(has_failed.into());
        let limit = &self.keyspace.settings().client_output_buffer_limit.normal;
        if connection.is_backed_up(limit) { Step::TakenLast } else { Step::Taken }
    }

    #[cold]
    fn refuse(&mut self, error: &Error) -> Step {
        if !self.connection.window.is_empty() {
            return Step::Left;
        }
        self.connection.output.tail().error(error.text());
        self.connection.last_command = None;
        self.server.core(self.home).counters.error_replies.add(1);
        Step::Taken
    }
}

/// A short remainder moves to a buffer of its own, so that it does not keep the large one alive.
fn split_request(input: &mut BytesMut, len: usize) -> Bytes {
    let request = input.split_to(len).freeze();
    if input.len() < len {
        *input = BytesMut::from(&input[..]);
    }
    request
}
