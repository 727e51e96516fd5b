//! Spares a request the search of the table when it starts like the one before.

use super::{Command, resolve};
use crate::command::Result;
use crate::resp::{Opening, Request};

#[derive(Default)]
pub struct RecentCommand(Option<(Opening, &'static Command)>);

impl RecentCommand {
    /// Like [`resolve`].
    #[inline(always)]
    pub fn resolve(&mut self, request: Request) -> Result<&'static Command> {
        match &self.0 {
            Some((opening, command)) if opening.matches(request) => Ok(command),
            _ => self.search(request),
        }
    }

    #[inline(never)]
    fn search(&mut self, request: Request) -> Result<&'static Command> {
        let command = resolve(request)?;
        self.0 =
            Opening::of(request).filter(|_| command.depth == 1).map(|opening| (opening, command));
        Ok(command)
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{NULL, OK, error, on_any_shards};

    #[test]
    fn a_request_that_only_resembles_the_last_is_looked_up() {
        on_any_shards(|client| {
            let array = |words: &str| -> String {
                let bulks = words.split(' ').map(|word| format!("${}\r\n{word}\r\n", word.len()));
                format!("*{}\r\n{}", words.split(' ').count(), bulks.collect::<String>())
            };
            client.send_raw(
                ["GET a", "GET a", "GET a b", "SET a 1", "DEL a b", "TTL a"]
                    .map(array)
                    .concat()
                    .as_bytes(),
            );
            client.send(&["GET aaaaaaaaaaaaaaaaaaaa", "GE Taaaaaaaaaaaaaaaaaaaa"]);
            let arity = error("ERR wrong number of arguments for 'get' command");
            let unknown = error(
                "ERR unknown command 'GE', with args beginning with: 'Taaaaaaaaaaaaaaaaaaaa' ",
            );
            assert_eq!(
                client.replies(),
                [NULL, NULL, arity, OK, 1.into(), (-2).into(), NULL, unknown]
            );
        });
    }
}
