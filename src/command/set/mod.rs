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
    let settings = cx.settings();
    SetLimits {
        integer_entries: settings.set_max_intset_entries,
        entries: settings.set_max_listpack_entries,
        value_bytes: settings.set_max_listpack_value,
    }
}

fn reply_with_members(reply: &mut Reply, set: &Set) {
    reply.set(set.len());
    set.iter().for_each(|member| reply.bulk(&*member.text()));
}
