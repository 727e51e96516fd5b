//! The set commands.

pub mod algebra;
pub mod read;
pub mod write;

use crate::command::Context;
use crate::resp::Reply;
use crate::value::Set;
use crate::value::set::SetLimits;

const UNORDERED: &str = "nondeterministic_output_order";
const RANDOM: &str = "nondeterministic_output";

#[inline]
fn limits(cx: &Context) -> SetLimits {
    cx.settings().as_ref().into()
}

fn reply_with_members(reply: &mut Reply, set: &Set) {
    reply.set(set.len());
    set.iter().for_each(|member| reply.bulk(&*member.text()));
}
