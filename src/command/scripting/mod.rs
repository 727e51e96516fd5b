//! EVAL, FCALL, SCRIPT and FUNCTION, and the server as scripts see it.

pub mod function;
mod host;
pub mod run;
pub mod script;
#[cfg(test)]
mod tests;

use super::{Args, Context, Error, Result};
use crate::script::{Failure, Kill, Kind};

const TO_ANY_SHARD: &str = "request_policy:all_shards response_policy:one_succeeded";

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::from_parts(&[&failure.0])
    }
}

fn busy_reply(kind: Kind) -> &'static str {
    match kind {
        Kind::Eval => {
            "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
        }
        Kind::Function => {
            "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE."
        }
    }
}

fn kill(cx: &mut Context, kind: Kind) -> Result {
    match cx.server.scripts.kill(kind) {
        Kill::Killed => cx.reply.ok(),
        Kill::NothingRuns => return Err(Error::new("NOTBUSY No scripts in execution right now.")),
        Kill::OtherKind if kind == Kind::Eval => {
            return Err(Error::new(busy_reply(Kind::Function)));
        }
        Kill::OtherKind => return Err(Error::new(busy_reply(Kind::Eval))),
        Kill::HasWritten => {
            return Err(Error::new(
                "UNKILLABLE Sorry the script already executed write commands against the dataset. \
                 You can either wait the script termination or kill the server in a hard way using \
                 the SHUTDOWN NOSAVE command.",
            ));
        }
    }
    Ok(())
}

/// Whether the arguments are none, or one of SYNC and ASYNC.
fn is_flush_mode(mut args: Args) -> bool {
    matches!(args.keyword().as_deref(), None | Some(b"sync" | b"async")) && args.is_empty()
}
