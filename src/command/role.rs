//! ROLE. The server is always a master, with no replica and nothing sent to one.

use super::{Args, Command, Context, Result};

pub const COMMANDS: &[Command] =
    &[Command::new("role", 1, role, "noscript loading stale fast", "@admin @dangerous")];

fn role(cx: &mut Context, _: Args) -> Result {
    cx.reply.array(3);
    cx.reply.bulk("master");
    cx.reply.integer(0);
    cx.reply.array(0);
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, on_any_shards};

    #[test]
    fn role_agrees_with_info() {
        on_any_shards(|client| {
            let offset = client.info("master_repl_offset").parse::<i64>().unwrap();
            let role = client.info("role");
            client.expect("ROLE", [role.into(), offset.into(), Answer::Array(vec![])]);
        });
    }
}
