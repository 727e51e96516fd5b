//! Data structures that know nothing of Redis commands.

pub mod chunked_list;
pub mod packed_list;
pub mod ranked_table;
pub mod ranked_tree;
pub mod record;
pub mod table;
pub mod tagged;
