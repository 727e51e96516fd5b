//! ACL LOG, and adding to it.

use crate::acl::{Incident, Reason, Scene};
use crate::command::client::own_line;
use crate::command::{Args, Context, Error, Result};

pub fn log(cx: &mut Context, mut args: Args) -> Result {
    let (log, now) = (&cx.server.access.log, cx.now());
    let count = match args.len() {
        0 => 10,
        1 if args.accept("reset") => {
            log.clear();
            cx.reply.ok();
            return Ok(());
        }
        1 => args.integer()?.try_into().unwrap_or(0),
        _ => return Err(Error::subcommand_usage(args.request())),
    };
    let (entries, reply) = (log.latest(count), &mut *cx.reply);
    reply.array(entries.len());
    for entry in entries {
        reply.map(10);
        reply.field("count").integer(entry.count);
        for (name, text) in describe(&entry.incident) {
            reply.bulk(name);
            reply.bulk(text);
        }
        reply.field("age-seconds").double((now.0 - entry.updated.0).max(0) as f64 / 1000.0);
        reply.field("client-info").bulk(entry.client);
        for (name, number) in [
            ("entry-id", entry.id as i64),
            ("timestamp-created", entry.created.0),
            ("timestamp-last-updated", entry.updated.0),
        ] {
            reply.bulk(name);
            reply.integer(number);
        }
    }
    Ok(())
}

impl Context<'_> {
    /// `sent` is the command that the client itself sent.
    pub fn record(&self, incident: Incident, sent: &'static str) {
        let (client, limit) = (own_line(self, sent), self.settings().acllog_max_len);
        self.server.access.log.add(incident, client.trim_end().as_bytes(), self.now(), limit);
    }
}

fn describe(incident: &Incident) -> [(&'static str, &[u8]); 4] {
    let reason = match incident.reason {
        Reason::Authentication => "auth",
        Reason::Command => "command",
        Reason::Key => "key",
        Reason::Channel => "channel",
    };
    let scene = match incident.scene {
        Scene::TopLevel => "toplevel",
        Scene::Transaction => "multi",
        Scene::Script => "lua",
    };
    [
        ("reason", reason.as_bytes()),
        ("context", scene.as_bytes()),
        ("object", &incident.object),
        ("username", &incident.user),
    ]
}
