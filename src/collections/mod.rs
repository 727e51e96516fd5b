//! Data structures that know nothing of Redis commands.

pub mod packed_list;
pub mod ranked_tree;
pub mod record;
pub mod table;
pub mod tagged;
