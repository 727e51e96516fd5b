//! Creating, showing and deleting users.

use super::answer_once_in_force;
use super::names::grammar;
use crate::acl::{DEFAULT_USER, Selector, User};
use crate::base::limits::MAX_USERS;
use crate::command::{Args, Context, Error, Result};
use crate::resp::Reply;

pub fn setuser(cx: &mut Context, mut args: Args) -> Result {
    let name = User::check_name(args.bytes()?).map_err(|cause| format!("ERR {cause}"))?;
    let (users, grammar) = (&cx.server.access.users, grammar(&cx.server.shards.copy_settings()));
    users.change(name, |user| {
        if user.is_none() && users.len() >= MAX_USERS {
            return Err(format!("ERR There may be {MAX_USERS} users at most").into());
        }
        let user = user.unwrap_or_else(|| User::new(name, grammar.opens_channels));
        user.with_rules(args.clone(), grammar).map_err(|error| Error::from_parts(&[&error.reply()]))
    })?;
    if let Some(user) = users.named(name.as_bytes()) {
        cx.server.dismiss_subscribers(&user, cx.caller.id);
    }
    answer_once_in_force(cx, Reply::ok)
}

pub fn deluser(cx: &mut Context, names: Args) -> Result {
    if names.clone().any(|name| name == DEFAULT_USER.as_bytes()) {
        return Err(Error::new("ERR The 'default' user cannot be removed"));
    }
    let deleted = names.filter(|name| cx.server.access.users.remove(name)).count();
    cx.server.dismiss_deleted(cx.caller.id);
    answer_once_in_force(cx, |reply| reply.integer(deleted))
}

pub fn getuser(cx: &mut Context, mut args: Args) -> Result {
    let reply = &mut *cx.reply;
    let Some(user) = cx.server.access.users.named(args.bytes()?) else {
        reply.null();
        return Ok(());
    };
    let (flags, hashes, selectors) = (user.flags(), user.password_hashes(), user.selectors());
    reply.map(6);
    reply.field("flags").set(flags.len());
    flags.iter().for_each(|flag| reply.bulk(flag));
    reply.field("passwords").array(hashes.len());
    hashes.for_each(|digits| reply.bulk(digits));
    write_permissions(&selectors[0], reply);
    reply.field("selectors").array(selectors.len() - 1);
    for selector in &selectors[1..] {
        reply.map(3);
        write_permissions(selector, reply);
    }
    Ok(())
}

pub fn list(cx: &mut Context, _: Args) -> Result {
    let users = cx.server.access.users.all();
    cx.reply.array(users.len());
    users.iter().for_each(|user| cx.reply.bulk(user.line()));
    Ok(())
}

pub fn users(cx: &mut Context, _: Args) -> Result {
    let users = cx.server.access.users.all();
    cx.reply.array(users.len());
    users.iter().for_each(|user| cx.reply.bulk(user.name.as_bytes()));
    Ok(())
}

pub fn whoami(cx: &mut Context, _: Args) -> Result {
    let name = cx.session()?.client.status().user.clone();
    cx.reply.bulk(name.as_bytes());
    Ok(())
}

fn write_permissions(selector: &Selector, reply: &mut Reply) {
    for (name, rules) in [
        ("commands", selector.commands.describe()),
        ("keys", selector.describe_keys()),
        ("channels", selector.describe_channels()),
    ] {
        reply.bulk(name);
        reply.bulk(rules);
    }
}
