//! The subcommands that say which node has which slot.

use super::{order, require_cluster};
use crate::base::number::parse_i64;
use crate::base::slot::Slot;
use crate::cluster::{Refusal, SlotOrder};
use crate::command::{Args, Context, Error, Result};

pub fn addslots(cx: &mut Context, args: Args) -> Result {
    let slots = listed(cx, args)?;
    order(cx, |member, _| member.add_slots(slots))
}

pub fn addslotsrange(cx: &mut Context, args: Args) -> Result {
    let slots = in_ranges(cx, args, "cluster|addslotsrange")?;
    order(cx, |member, _| member.add_slots(slots))
}

pub fn delslots(cx: &mut Context, args: Args) -> Result {
    let slots = listed(cx, args)?;
    order(cx, |member, _| member.delete_slots(slots))
}

pub fn delslotsrange(cx: &mut Context, args: Args) -> Result {
    let slots = in_ranges(cx, args, "cluster|delslotsrange")?;
    order(cx, |member, _| member.delete_slots(slots))
}

pub fn flushslots(cx: &mut Context, _: Args) -> Result {
    order(cx, |member, keyspace| member.flush_slots(keyspace.key_count() > 0))
}

pub fn setslot(cx: &mut Context, mut args: Args) -> Result {
    require_cluster(cx)?;
    if cx.server.with_member(|member| member.view().myself().is_replica()) == Some(true) {
        return Err(Refusal::NotMaster.into());
    }
    let slot = slot(args.bytes()?)?;
    let action = match (args.keyword().as_deref(), args.next(), args.next()) {
        (Some(b"migrating"), Some(name), None) => SlotOrder::Migrating(name),
        (Some(b"importing"), Some(name), None) => SlotOrder::Importing(name),
        (Some(b"node"), Some(name), None) => SlotOrder::Node(name),
        (Some(b"stable"), None, _) => SlotOrder::Stable,
        _ => {
            return Err(Error::new(
                "ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP",
            ));
        }
    };
    order(cx, |member, keyspace| {
        member.set_slot(slot, action, keyspace.count_keys_in_slot(slot) > 0)
    })
}

fn listed(cx: &Context, args: Args) -> Result<impl Iterator<Item = Slot> + use<>> {
    require_cluster(cx)?;
    Ok(args.map(slot).collect::<Result<Vec<_>>>()?.into_iter())
}

fn in_ranges(cx: &Context, args: Args, name: &str) -> Result<impl Iterator<Item = Slot> + use<>> {
    require_cluster(cx)?;
    if !args.len().is_multiple_of(2) {
        return Err(Error::arity(name));
    }
    let range = |(first, last)| match (slot(first)?.index(), slot(last)?.index()) {
        (first, last) if first <= last => Ok(first..=last),
        (first, last) => {
            Err(format!("ERR start slot number {first} is greater than end slot number {last}")
                .into())
        }
    };
    let ranges = args.pairs().map(range).collect::<Result<Vec<_>>>()?;
    Ok(ranges.into_iter().flatten().filter_map(Slot::new))
}

fn slot(text: &[u8]) -> Result<Slot> {
    let slot = parse_i64(text).and_then(|index| Slot::new(index.try_into().ok()?));
    slot.ok_or(Error::new("ERR Invalid or out of range slot"))
}
