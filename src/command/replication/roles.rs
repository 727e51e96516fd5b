//! The commands that tell and change which server is the master.

use std::time::{Duration, Instant};

use crate::command::{Args, Command, Context, Error, Result};
use crate::config::{ClusterMode, MasterAddress};
use crate::replication::Failover;
use crate::server::LinkStage;

const CHANGING: &str = "admin noscript stale no_async_loading";

pub const COMMANDS: &[Command] = &[
    Command::new("failover", -1, failover, "admin noscript stale", "").whole_keyspace(),
    Command::new("replicaof", 3, replicaof, CHANGING, "").whole_keyspace(),
    Command::new("role", 1, role, "noscript loading stale fast", "@admin @dangerous"),
    Command::new("slaveof", 3, replicaof, CHANGING, "").whole_keyspace(),
];

fn failover(cx: &mut Context, mut args: Args) -> Result {
    let server = cx.server;
    if cx.settings().cluster_enabled == ClusterMode::Yes {
        return Err(Error::new(
            "ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.",
        ));
    }
    if args.len() == 1 && args.accept("abort") {
        if !server.is_failing_over() {
            return Err(Error::new("ERR No failover in progress."));
        }
        server.abort_failover(cx.keyspace, "FAILOVER ABORT");
    } else {
        let failover = read_failover(args)?;
        check_failover(cx, &failover).map_err(Error::new)?;
        tracing::info!("A failover begins");
        server.begin_failover(cx.keyspace, failover);
    }
    cx.reply.ok();
    Ok(())
}

fn replicaof(cx: &mut Context, mut args: Args) -> Result {
    if cx.settings().cluster_enabled == ClusterMode::Yes {
        return Err(Error::new("ERR REPLICAOF not allowed in cluster mode."));
    }
    if cx.server.is_failing_over() {
        return Err(Error::new("ERR REPLICAOF not allowed while failing over."));
    }
    let host = args.bytes()?;
    let master = if host.eq_ignore_ascii_case(b"no") && args.accept("one") {
        None
    } else {
        let port = args.integer_in(0..=65_535, Error::new("ERR Invalid master port"))? as u16;
        if !MasterAddress::is_host(host) {
            return Err(Error::new("ERR Invalid master host"));
        }
        Some(MasterAddress { host: String::from_utf8_lossy(host).into(), port })
    };
    let is_promotion = master.is_none();
    if cx.server.set_master(cx.keyspace, master) || is_promotion {
        cx.reply.ok();
    } else {
        cx.reply.status("OK Already connected to specified master");
    }
    Ok(())
}

fn role(cx: &mut Context, _: Args) -> Result {
    // No latch is held, so another core may have changed the role since this one copied it.
    if cx.may_block() {
        cx.keyspace.refresh();
    }
    match cx.settings().replicaof.clone() {
        Some(master) => describe_replica(cx, &master),
        None => describe_master(cx),
    }
    Ok(())
}

fn describe_master(cx: &mut Context) {
    let mut replicas = cx.server.replicas();
    replicas.retain(|replica| replica.status().is_online);
    cx.reply.array(3);
    cx.reply.bulk("master");
    cx.reply.integer(cx.server.replication_offset());
    cx.reply.array(replicas.len());
    for replica in replicas {
        cx.reply.array(3);
        cx.reply.bulk(&replica.address.host);
        cx.reply.bulk_integer(replica.address.port);
        cx.reply.bulk_integer(replica.status().acknowledged.unwrap_or(0));
    }
}

fn describe_replica(cx: &mut Context, master: &MasterAddress) {
    let link = cx.server.link_status();
    cx.reply.array(5);
    cx.reply.bulk("slave");
    cx.reply.bulk(&master.host);
    cx.reply.integer(master.port);
    cx.reply.bulk(match link.stage {
        LinkStage::Idle | LinkStage::Halted => "connect",
        LinkStage::Connecting => "connecting",
        LinkStage::Greeting => "handshake",
        LinkStage::Synchronising => "sync",
        LinkStage::Streaming => "connected",
    });
    cx.reply.integer(if link.is_up { cx.server.replication_offset() as i64 } else { -1 });
}

fn read_failover(mut args: Args) -> Result<Failover> {
    let (mut target, mut timeout, mut is_forced) = (None, None, false);
    while let Some(option) = args.keyword() {
        match (&*option, args.len()) {
            (b"timeout", 1..) if timeout.is_none() => {
                let millis = u64::try_from(args.integer()?).ok().filter(|&millis| millis > 0);
                timeout =
                    Some(millis.ok_or(Error::new("ERR FAILOVER timeout must be greater than 0"))?);
            }
            (b"to", 2..) if target.is_none() => {
                let host = String::from_utf8_lossy(args.bytes()?).into();
                // No replica listens on port 0, nor on any that is out of range.
                target =
                    Some(MasterAddress { host, port: args.integer()?.try_into().unwrap_or(0) });
            }
            (b"force", _) if !is_forced => is_forced = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    let deadline =
        timeout.and_then(|millis| Instant::now().checked_add(Duration::from_millis(millis)));
    Ok(Failover { target, deadline, is_forced })
}

fn check_failover(cx: &Context, failover: &Failover) -> std::result::Result<(), &'static str> {
    let replicas = cx.server.replicas();
    if cx.server.is_failing_over() {
        return Err("ERR FAILOVER already in progress.");
    } else if cx.keyspace.is_replica() {
        return Err("ERR FAILOVER is not valid when server is a replica.");
    } else if replicas.is_empty() {
        return Err("ERR FAILOVER requires connected replicas.");
    } else if failover.is_forced && (failover.deadline.is_none() || failover.target.is_none()) {
        return Err(
            "ERR FAILOVER with force option requires both a timeout and target HOST and IP.",
        );
    }
    let Some(target) = &failover.target else { return Ok(()) };
    match replicas.iter().find(|replica| replica.address.is(target)) {
        None => Err("ERR FAILOVER target HOST and PORT is not a replica."),
        Some(replica) if !replica.status().is_online => {
            Err("ERR FAILOVER target replica is not online.")
        }
        Some(_) => Ok(()),
    }
}
