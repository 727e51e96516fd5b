//! Data structures that know nothing of Redis commands.

pub mod packed_list;
pub mod ranked_tree;
