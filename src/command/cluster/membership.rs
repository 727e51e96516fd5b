//! The subcommands that change who is in the cluster, and in which role.

use std::net::IpAddr;

use super::{order, order_with_reply, require_cluster};
use crate::base::ids::DatabaseId;
use crate::base::number::parse_i64;
use crate::cluster::{Address, BUS_PORT_OFFSET, Urgency};
use crate::command::error::quotable;
use crate::command::{Args, Context, Error, Result};

pub fn meet(cx: &mut Context, mut args: Args) -> Result {
    require_at_most(cx, &args, 3)?;
    let (host, port_text) = (args.bytes()?, args.bytes()?);
    let number = |text: &[u8], kind: &[u8]| {
        let start = [b"ERR Invalid ", kind, b" port specified: "].concat();
        parse_i64(text).ok_or_else(|| Error::from_parts(&[&start, quotable(text, 128)]))
    };
    let port = number(port_text, b"base")?;
    let usual = port.saturating_add(BUS_PORT_OFFSET.into());
    let bus_port = args.next().map_or(Ok(usual), |text| number(text, b"bus"))?;
    let ip = str::from_utf8(host).ok().and_then(|host| host.parse::<IpAddr>().ok());
    let (Some(ip), Ok(port @ 1..), Ok(bus_port @ 1..)) =
        (ip, u16::try_from(port), u16::try_from(bus_port))
    else {
        let start = b"ERR Invalid node address specified: ";
        return Err(Error::from_parts(&[start, quotable(host, 128), b":", port_text]));
    };
    let address =
        Address::from_bus_order(ip.to_string(), [port, 0, bus_port], cx.settings().tls_cluster);
    order(cx, |member, _| member.meet(address))
}

pub fn forget(cx: &mut Context, mut args: Args) -> Result {
    let name = args.bytes()?;
    order(cx, |member, _| member.forget(name))
}

pub fn replicate(cx: &mut Context, mut args: Args) -> Result {
    let name = args.bytes()?;
    order(cx, |member, keyspace| member.replicate(name, keyspace.key_count() > 0))
}

pub fn failover(cx: &mut Context, mut args: Args) -> Result {
    require_at_most(cx, &args, 1)?;
    let urgency = match args.keyword().as_deref() {
        None => Urgency::Orderly,
        Some(b"force") => Urgency::Force,
        Some(b"takeover") => Urgency::Takeover,
        Some(_) => return Err(Error::SYNTAX),
    };
    order(cx, |member, _| member.fail_over(urgency))
}

pub fn reset(cx: &mut Context, mut args: Args) -> Result {
    require_at_most(cx, &args, 1)?;
    let is_hard = match args.keyword().as_deref() {
        None | Some(b"soft") => false,
        Some(b"hard") => true,
        Some(_) => return Err(Error::SYNTAX),
    };
    let has_keys = cx.keyspace.key_count() > 0;
    order(cx, |member, _| member.reset(is_hard, has_keys))?;
    // Only a replica gets here with keys. They must not come back from its log.
    if has_keys {
        cx.log_effect([b"FLUSHALL".as_slice()]);
        cx.keyspace.flush([DatabaseId(0)]);
    }
    Ok(())
}

pub fn bumpepoch(cx: &mut Context, _: Args) -> Result {
    order_with_reply(cx, |member, _| {
        let verdict = if member.bump_epoch() { "BUMPED" } else { "STILL" };
        Ok(format!("{verdict} {}", member.view().myself().config_epoch))
    })
}

pub fn set_config_epoch(cx: &mut Context, mut args: Args) -> Result {
    require_cluster(cx)?;
    let epoch = args.integer()?;
    let epoch =
        u64::try_from(epoch).or(Err(format!("ERR Invalid config epoch specified: {epoch}")))?;
    order(cx, |member, _| member.set_config_epoch(epoch))
}

pub fn saveconfig(cx: &mut Context, _: Args) -> Result {
    order(cx, |member, _| {
        member.request_save();
        Ok(())
    })
}

fn require_at_most(cx: &Context, args: &Args, most: usize) -> Result {
    require_cluster(cx)?;
    if args.len() > most { Err(Error::subcommand_usage(args.request())) } else { Ok(()) }
}
