//! MODULE, for the tools that ask which modules there are. None can be loaded.

use super::table::tips::UNORDERED;
use super::{Args, Command, Context, Error, Result};

const CHANGING: &str = "admin noscript no_async_loading";

pub const COMMANDS: &[Command] = &[Command::container(
    "module",
    &[
        Command::new("module|list", 2, list, "admin noscript", "")
            .tips(UNORDERED)
            .help("", "Lists the loaded modules, of which there are none."),
        Command::new("module|load", -3, load, CHANGING, "")
            .help("<path> [<arg> ...]", "Is refused, since modules are not supported."),
        Command::new("module|loadex", -3, load, CHANGING, "")
            .help("<path> [<option> ...]", "Is refused, since modules are not supported."),
        Command::new("module|unload", 3, unload, CHANGING, "")
            .help("<name>", "Is refused, since no module is loaded."),
        Command::help_row("module|help", ""),
    ],
)];

fn list(cx: &mut Context, _: Args) -> Result {
    cx.reply.array(0);
    Ok(())
}

fn load(_: &mut Context, _: Args) -> Result {
    Err(Error::new("ERR Error loading the extension: Slotwise does not support modules"))
}

fn unload(_: &mut Context, _: Args) -> Result {
    Err(Error::new("ERR Error unloading module: no such module with that name"))
}

#[cfg(test)]
mod tests {
    use crate::testing::{Answer, on_any_shards};

    #[test]
    fn there_is_no_module_and_none_can_be_loaded() {
        on_any_shards(|client| {
            for request in ["MODULE LOAD x.so", "MODULE LOADEX x.so", "MODULE UNLOAD x"] {
                let answer = client.call(request);
                assert!(matches!(answer, Answer::Error(text) if text.contains("module")));
            }
            client.expect("MODULE LIST", Answer::Array(Vec::new()));
        });
    }
}
