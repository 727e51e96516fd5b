//! PUBLISH, and PUBSUB's view of who listens.

use crate::base::glob;
use crate::command::{Args, Command, Context, Error, Keys, Result};
use crate::server::Topic;

const FLAGS: &str = "pubsub loading stale";

pub const COMMANDS: &[Command] = &[
    Command::new(
        "publish",
        3,
        |cx, args| publish(cx, args, Topic::Channel),
        "pubsub loading stale fast",
        "",
    ),
    Command::new(
        "spublish",
        3,
        |cx, args| publish(cx, args, Topic::ShardChannel),
        "pubsub loading stale fast",
        "",
    )
    .channels(&[Keys::at(1, "not_key")]),
    Command::container(
        "pubsub",
        &[
            Command::new(
                "pubsub|channels",
                -2,
                |cx, args| channels(cx, args, Topic::Channel),
                FLAGS,
                "",
            )
            .help("[<pattern>]", "Lists the channels that have a subscriber."),
            Command::new("pubsub|numpat", 2, numpat, FLAGS, "")
                .help("", "Counts the distinct patterns subscribed to."),
            Command::new(
                "pubsub|numsub",
                -2,
                |cx, args| numsub(cx, args, Topic::Channel),
                FLAGS,
                "",
            )
            .help(
                "[<channel> ...]",
                "Counts each channel's subscribers, apart from those of patterns.",
            ),
            Command::new(
                "pubsub|shardchannels",
                -2,
                |cx, args| channels(cx, args, Topic::ShardChannel),
                FLAGS,
                "",
            )
            .help("[<pattern>]", "Lists the shard channels that have a subscriber."),
            Command::new(
                "pubsub|shardnumsub",
                -2,
                |cx, args| numsub(cx, args, Topic::ShardChannel),
                FLAGS,
                "",
            )
            .help("[<shardchannel> ...]", "Counts each shard channel's subscribers."),
            Command::help_row("pubsub|help", ""),
        ],
    ),
];

fn publish(cx: &mut Context, mut args: Args, topic: Topic) -> Result {
    let (channel, message) = (args.bytes()?, args.bytes()?);
    cx.reply.integer(cx.server.publish(topic, channel, message));
    // In a cluster the bus brings it to the replicas.
    if !cx.server.relay(topic, channel, message) && cx.is_logging() {
        cx.keyspace.log_for_replicas(args.request().words());
        // By itself it holds no latch, whose release would pass the record on.
        if cx.may_block() {
            cx.keyspace.commit_log();
        }
    }
    Ok(())
}

fn channels(cx: &mut Context, mut args: Args, topic: Topic) -> Result {
    if args.len() > 1 {
        return Err(Error::subcommand_usage(args.request()));
    }
    let (pattern, array, mut count) = (args.next(), cx.reply.open_array(), 0);
    cx.server.subscriptions.for_each_name(topic, |name| {
        if pattern.is_none_or(|pattern| glob::matches(pattern, name)) {
            cx.reply.bulk(name);
            count += 1;
        }
    });
    cx.reply.close_array(array, count);
    Ok(())
}

fn numpat(cx: &mut Context, _: Args) -> Result {
    cx.reply.integer(cx.server.subscriptions.name_count(Topic::Pattern));
    Ok(())
}

fn numsub(cx: &mut Context, names: Args, topic: Topic) -> Result {
    cx.reply.array(names.len() * 2);
    for name in names {
        cx.reply.bulk(name);
        cx.reply.integer(cx.server.subscriptions.subscriber_count(topic, name));
    }
    Ok(())
}
