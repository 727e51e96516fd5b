//! The subcommands that show the cluster as this node sees it.

use std::fmt::Write;

use super::{NO_BUS, require_cluster};
use crate::cluster::{Endpoint, Kind, Member, Node};
use crate::command::{Args, Context, Error, Result};
use crate::config::{ClusterMode, EndpointType};
use crate::resp::Reply;

/// How nodes are named to one client.
#[derive(Clone, Copy)]
struct Naming {
    preferred: EndpointType,
    is_tls: bool,
}

pub fn info(cx: &mut Context, _: Args) -> Result {
    show(cx, |member, reply, _| {
        let view = member.view();
        let slots_where = |is_chosen: fn(&Node) -> bool| -> usize {
            view.owners().filter(|node| is_chosen(node)).map(|node| node.slots.len()).sum()
        };
        let mut text = format!("cluster_state:{}\r\n", if member.is_up() { "ok" } else { "fail" });
        let mut field = |name: &str, value: u64| _ = write!(text, "{name}:{value}\r\n");
        field("cluster_slots_assigned", slots_where(|_| true) as u64);
        field("cluster_slots_ok", slots_where(Node::is_up) as u64);
        field("cluster_slots_pfail", slots_where(|it| !it.is_up() && !it.has_failed()) as u64);
        field("cluster_slots_fail", slots_where(Node::has_failed) as u64);
        field("cluster_known_nodes", view.nodes.len() as u64);
        field("cluster_size", view.voter_count() as u64);
        field("cluster_current_epoch", view.current_epoch);
        field("cluster_my_epoch", view.head_of(view.myself()).config_epoch);
        let traffic = member.traffic();
        for (way, counts) in [("sent", traffic.sent), ("received", traffic.received)] {
            for ((_, kind), count) in Kind::ALL.into_iter().zip(counts).filter(|(_, it)| *it > 0) {
                field(&format!("cluster_stats_messages_{kind}_{way}"), count);
            }
            field(&format!("cluster_stats_messages_{way}"), counts.iter().sum());
        }
        field("total_cluster_links_buffer_limit_exceeded", traffic.overflows);
        reply.verbatim(text);
        Ok(())
    })
}

pub fn myid(cx: &mut Context, _: Args) -> Result {
    show(cx, |member, reply, _| {
        reply.bulk(member.view().me.bytes());
        Ok(())
    })
}

pub fn myshardid(cx: &mut Context, _: Args) -> Result {
    show(cx, |member, reply, _| {
        reply.bulk(member.view().myself().group.0.bytes());
        Ok(())
    })
}

pub fn nodes(cx: &mut Context, _: Args) -> Result {
    show(cx, |member, reply, naming| {
        let lines =
            member.view().nodes.iter().map(|node| member.view().describe(node, naming.is_tls));
        reply.verbatim(lines.map(|line| line + "\n").collect::<String>());
        Ok(())
    })
}

pub fn replicas(cx: &mut Context, mut args: Args) -> Result {
    show(cx, |member, reply, naming| {
        let (view, master) = (member.view(), member.node_named(args.bytes()?)?);
        if master.is_replica() {
            return Err(Error::new("ERR The specified node is not a master"));
        }
        reply.array(view.replicas_of(master.id).count());
        view.replicas_of(master.id).for_each(|node| reply.bulk(view.describe(node, naming.is_tls)));
        Ok(())
    })
}

pub fn count_failure_reports(cx: &mut Context, mut args: Args) -> Result {
    show(cx, |member, reply, _| {
        reply.integer(member.report_count(member.node_named(args.bytes()?)?));
        Ok(())
    })
}

/// A replica that has failed, or has no data yet, is left out.
pub fn slots(cx: &mut Context, _: Args) -> Result {
    show(cx, |member, reply, naming| {
        let view = member.view();
        let mut runs = Vec::new();
        for node in view.owners() {
            runs.extend(node.slots.ranges().into_iter().map(|run| (run, node)));
        }
        runs.sort_by_key(|(run, _)| *run);
        reply.array(runs.len());
        for ((first, last), master) in runs {
            let replicas =
                view.replicas_of(master.id).filter(|it| !it.has_failed() && it.offset > 0);
            let nodes: Vec<_> = std::iter::once(master).chain(replicas).collect();
            reply.array(2 + nodes.len());
            reply.integer(first);
            reply.integer(last);
            nodes.into_iter().for_each(|node| write_place(reply, node, naming));
        }
        Ok(())
    })
}

pub fn shards(cx: &mut Context, _: Args) -> Result {
    show(cx, |member, reply, naming| {
        let groups = member.view().groups();
        reply.array(groups.len());
        for group in groups {
            let runs = group[0].slots.ranges();
            reply.map(2);
            reply.field("slots").array(2 * runs.len());
            runs.into_iter().flat_map(<[usize; 2]>::from).for_each(|slot| reply.integer(slot));
            reply.field("nodes").array(group.len());
            group.into_iter().for_each(|node| write_details(reply, node, naming));
        }
        Ok(())
    })
}

pub fn links(cx: &mut Context, _: Args) -> Result {
    show(cx, |member, reply, _| {
        let ends = |node: &Node| [node.contact.outbound, node.contact.inbound];
        let ids = member.view().nodes.iter().flat_map(ends).flatten();
        let links: Vec<_> = ids.filter_map(|id| member.link(id)).collect();
        reply.array(links.len());
        for link in links {
            reply.map(6);
            reply.field("direction").bulk(if link.is_outbound { "to" } else { "from" });
            reply.field("node").bulk(link.node.map(|id| id.to_string()).unwrap_or_default());
            reply.field("create-time").integer(link.created.0);
            reply.field("events").bulk(if link.backlog > 0 { "rw" } else { "r" });
            reply.field("send-buffer-allocated").integer(link.backlog);
            reply.field("send-buffer-used").integer(link.backlog);
        }
        Ok(())
    })
}

fn show(cx: &mut Context, write: impl FnOnce(&Member, &mut Reply, Naming) -> Result) -> Result {
    require_cluster(cx)?;
    // No latch is held, so another core may have changed the settings since this one copied them.
    cx.keyspace.refresh_settings();
    let preferred = cx.settings().cluster_preferred_endpoint_type;
    let naming = Naming { preferred, is_tls: cx.caller.standing.is_tls };
    let own_host =
        (cx.settings().cluster_enabled == ClusterMode::Emulated).then(|| host_of_caller(cx));
    let shown = cx.server.with_member(|member| {
        own_host.into_iter().for_each(|host| member.take_own_host(host));
        write(member, cx.reply, naming)
    });
    shown.unwrap_or(Err(NO_BUS))
}

/// With no peers to learn its address from, a server names the one that the client has used.
fn host_of_caller(cx: &Context) -> String {
    let client = cx.server.clients.get(cx.caller.id);
    let ip = client.and_then(|client| client.peer.local_address.ip());
    ip.unwrap_or(std::net::Ipv4Addr::LOCALHOST.into()).to_string()
}

/// The preferred name comes first, and the others at the end.
fn write_place(reply: &mut Reply, node: &Node, Naming { preferred, is_tls }: Naming) {
    let endpoint = node.endpoint();
    reply.array(4);
    reply.bulk_or_null((preferred != EndpointType::Unknown).then(|| endpoint.host(preferred)));
    reply.integer(endpoint.port_for(is_tls));
    reply.bulk(node.id.bytes());
    let has_ip = preferred != EndpointType::Ip;
    let has_hostname = preferred != EndpointType::Hostname && !endpoint.hostname.is_empty();
    reply.map(usize::from(has_ip) + usize::from(has_hostname));
    if has_ip {
        reply.field("ip").bulk(&endpoint.ip);
    }
    if has_hostname {
        reply.field("hostname").bulk(&endpoint.hostname);
    }
}

fn write_details(reply: &mut Reply, node: &Node, naming: Naming) {
    let endpoint = node.endpoint();
    let Endpoint { ip, hostname, port, tls_port } = &endpoint;
    let ports = [("port", *port), ("tls-port", *tls_port)].into_iter().filter(|(_, it)| *it != 0);
    reply.map(6 + ports.clone().count() + usize::from(!hostname.is_empty()));
    reply.field("id").bulk(node.id.to_string());
    ports.for_each(|(name, port)| reply.field(name).integer(port));
    reply.field("ip").bulk(ip);
    reply.field("endpoint").bulk(endpoint.host(naming.preferred));
    if !hostname.is_empty() {
        reply.field("hostname").bulk(hostname);
    }
    reply.field("role").bulk(if node.is_replica() { "replica" } else { "master" });
    reply.field("replication-offset").integer(node.offset);
    let health = match node.offset {
        _ if node.has_failed() => "fail",
        0 if node.is_replica() => "loading",
        _ => "online",
    };
    reply.field("health").bulk(health);
}
