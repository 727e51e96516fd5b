//! The records of what a consumer's reads and claims did to its group.
//!
//! They state results, so a replay needs neither a clock nor the same way of counting: each pending
//! entry's owner, time and deliveries, and the group's position with its count of entries read.
//! Only the times at which the consumer was last seen and active are those of the replay.

use crate::base::limits::EFFECT_BATCH_ITEMS;
use crate::resp::OwnedRequest;
use crate::value::Stream;
use crate::value::stream::{Group, Progress, StreamId};

/// One consumer's turn at a group, with what was true before it.
pub struct Turn<'a> {
    key: &'a [u8],
    group: &'a [u8],
    consumer: &'a [u8],
    was_member: bool,
    progress: Progress,
}

impl<'a> Turn<'a> {
    /// The group exists.
    pub fn begin(stream: &Stream, key: &'a [u8], group: &'a [u8], consumer: &'a [u8]) -> Self {
        let found = stream.group(group).expect("the group was looked up first");
        let was_member = found.consumer(consumer).is_some();
        Self { key, group, consumer, was_member, progress: found.progress() }
    }

    /// The entries of `taken` are in the stream and pending for the consumer, and those of
    /// `released` are pending no longer.
    pub fn end(
        self,
        stream: &Stream,
        taken: &[StreamId],
        released: &[StreamId],
    ) -> Vec<OwnedRequest> {
        let group = stream.group(self.group).expect("the turn began with the group");
        let mut records = Vec::new();
        if !self.was_member {
            let words = [b"XGROUP", &b"CREATECONSUMER"[..], self.key, self.group, self.consumer];
            records.push(words.into_iter().collect());
        }
        let terms = |id: &StreamId| group.pending(*id).map(|it| (it.delivered_at, it.deliveries));
        let runs = taken.chunk_by(|one, next| terms(one) == terms(next));
        let batches = runs.flat_map(|run| run.chunks(EFFECT_BATCH_ITEMS));
        records.extend(batches.map(|ids| self.claim(group, ids)));
        let batches = released.chunks(EFFECT_BATCH_ITEMS);
        records.extend(batches.map(|ids| with_ids(&[b"XACK", self.key, self.group], ids)));
        if group.progress() != self.progress {
            records.push(self.position(group.progress()));
        }
        records
    }

    /// All of `ids` have the time and the deliveries of the first.
    fn claim(&self, group: &Group, ids: &[StreamId]) -> OwnedRequest {
        let pending = group.pending(ids[0]).expect("a taken entry is pending");
        let deliveries = i64::try_from(pending.deliveries).unwrap_or(i64::MAX);
        let mut record = with_ids(&[b"XCLAIM", self.key, self.group, self.consumer, b"0"], ids);
        for (option, number) in [("TIME", pending.delivered_at), ("RETRYCOUNT", deliveries)] {
            record.push(option.as_bytes());
            record.push(itoa::Buffer::new().format(number).as_bytes());
        }
        let last_id = group.progress().last_delivered.text();
        [&b"FORCE"[..], b"JUSTID", b"LASTID", &last_id].iter().for_each(|word| record.push(word));
        record
    }

    fn position(&self, progress: Progress) -> OwnedRequest {
        let read = progress.entries_read.map_or(-1, |read| read.try_into().unwrap_or(i64::MAX));
        let head = [b"XGROUP", &b"SETID"[..], self.key, self.group];
        let mut record = with_ids(&head, &[progress.last_delivered]);
        record.push(b"ENTRIESREAD");
        record.push(itoa::Buffer::new().format(read).as_bytes());
        record
    }
}

fn with_ids(head: &[&[u8]], ids: &[StreamId]) -> OwnedRequest {
    let mut record: OwnedRequest = head.iter().copied().collect();
    ids.iter().for_each(|id| record.push(&id.text()));
    record
}

#[cfg(test)]
mod tests {
    use crate::command::stream::tests::fill_with_group;
    use crate::testing::{TestClient, on_any_shards};

    /// The records without MULTI and EXEC, and with `now` for each time of this century.
    fn effects(client: &mut TestClient, request: &str) -> Vec<String> {
        let mask = |word| if str::parse(word).unwrap_or(0u64) > 1 << 40 { "now" } else { word };
        let records = client.effects(request);
        let inner = records.iter().filter(|record| !matches!(record.as_str(), "MULTI" | "EXEC"));
        inner.map(|record| Vec::from_iter(record.split(' ').map(mask)).join(" ")).collect()
    }

    #[test]
    fn a_read_is_logged_as_claims_and_a_position() {
        on_any_shards(|client| {
            fill_with_group(client, "a", 3);
            assert_eq!(
                effects(client, "XREADGROUP GROUP g ann COUNT 2 STREAMS a >"),
                [
                    "XGROUP CREATECONSUMER a g ann",
                    "XCLAIM a g ann 0 1-0 2-0 TIME now RETRYCOUNT 1 FORCE JUSTID LASTID 2-0",
                    "XGROUP SETID a g 2-0 ENTRIESREAD 2",
                ]
            );
            let request = "XREADGROUP GROUP g ann NOACK STREAMS a >";
            client.expect_effects(request, ["XGROUP SETID a g 3-0 ENTRIESREAD 3"]);
            client.expect_effects(request, []);
            let mut waiter = client.another();
            waiter.expect_effects(
                "XREADGROUP GROUP g bob BLOCK 0 NOACK STREAMS a >",
                ["XGROUP CREATECONSUMER a g bob"],
            );
            client.expect_effects(
                "XADD a 4 f v",
                ["XADD a 4-0 f v", "XGROUP SETID a g 4-0 ENTRIESREAD 4"],
            );
        });
    }

    #[test]
    fn a_second_delivery_is_logged_unless_its_entry_is_deleted() {
        on_any_shards(|client| {
            fill_with_group(client, "a", 2);
            client.call("XREADGROUP GROUP g ann STREAMS a >");
            client.expect("XDEL a 2", 1);
            assert_eq!(
                effects(client, "XREADGROUP GROUP g ann STREAMS a 0"),
                ["XCLAIM a g ann 0 1-0 TIME now RETRYCOUNT 2 FORCE JUSTID LASTID 2-0"]
            );
            client.expect_effects("XREADGROUP GROUP g ann STREAMS a 1", []);
        });
    }

    #[test]
    fn a_claim_is_logged_as_what_it_took_and_what_it_dropped() {
        on_any_shards(|client| {
            fill_with_group(client, "a", 4);
            client.call("XREADGROUP GROUP g ann COUNT 3 STREAMS a >");
            client.expect("XDEL a 3", 1);
            client.expect_effects("XCLAIM a g bob 9000000 1", ["XGROUP CREATECONSUMER a g bob"]);
            client.expect_effects("XCLAIM a g bob 9000000 1", []);
            client.expect_effects(
                "XCLAIM a g bob 0 1 TIME 5",
                ["XCLAIM a g bob 0 1-0 TIME 5 RETRYCOUNT 2 FORCE JUSTID LASTID 3-0"],
            );
            assert_eq!(
                effects(client, "XAUTOCLAIM a g bob 0 -"),
                [
                    "XCLAIM a g bob 0 1-0 TIME now RETRYCOUNT 3 FORCE JUSTID LASTID 3-0",
                    "XCLAIM a g bob 0 2-0 TIME now RETRYCOUNT 2 FORCE JUSTID LASTID 3-0",
                    "XACK a g 3-0",
                ]
            );
            client.expect_effects(
                "XCLAIM a g bob 0 9 LASTID 4",
                ["XGROUP SETID a g 4-0 ENTRIESREAD 3"],
            );
        });
    }

    #[test]
    fn what_only_depends_on_the_stream_is_logged_as_it_was_asked() {
        on_any_shards(|client| {
            for request in [
                "XGROUP CREATE a g $ MKSTREAM",
                "XSETID a 5 ENTRIESADDED 3",
                "XGROUP SETID a g $",
                "XGROUP CREATECONSUMER a g ann",
                "XGROUP DELCONSUMER a g ann",
                "XGROUP DESTROY a g",
            ] {
                client.expect_effects(request, [request]);
            }
        });
    }
}
