//! The set commands.

pub mod algebra;
pub mod read;
pub mod write;

use crate::resp::Reply;
use crate::value::Set;

fn reply_with_members(reply: &mut Reply, set: &Set) {
    reply.set(set.len());
    set.iter().for_each(|member| reply.bulk(&*member.text()));
}
