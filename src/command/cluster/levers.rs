//! DEBUG's ways to disturb the bus, for tests.

use super::{NO_BUS, require_cluster};
use crate::cluster::{Member, Node};
use crate::command::{Args, Context, Error, Result};

pub fn clusterlink(cx: &mut Context, mut args: Args) -> Result {
    if !args.accept("kill") {
        return Err(Error::subcommand_usage(args.request()));
    }
    let (outbound, inbound) =
        args.one_of([("to", (true, false)), ("from", (false, true)), ("all", (true, true))])?;
    let name = if args.accept("all") { None } else { Some(args.bytes()?) };
    pull(cx, |member| {
        let only = name.map(|name| member.node_named(name).map(|node| node.id)).transpose()?;
        let nodes = member.view().nodes.iter().filter(|node| only.is_none_or(|id| id == node.id));
        let links_of = |Node { contact, .. }: &Node| {
            [contact.outbound.filter(|_| outbound), contact.inbound.filter(|_| inbound)]
        };
        let links: Vec<_> = nodes.flat_map(links_of).flatten().collect();
        links.into_iter().for_each(|link| member.close(link));
        Ok(())
    })
}

pub fn drop_cluster_packet_filter(cx: &mut Context, mut args: Args) -> Result {
    let kind = args.integer()?.try_into().ok();
    pull(cx, |member| {
        member.ignored_kind = kind;
        Ok(())
    })
}

fn pull(cx: &mut Context, lever: impl FnOnce(&mut Member) -> Result) -> Result {
    require_cluster(cx)?;
    cx.server.order_member(cx.keyspace, |member, _| lever(member)).ok_or(NO_BUS)?.0?;
    cx.reply.ok();
    Ok(())
}
