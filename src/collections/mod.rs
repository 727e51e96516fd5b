//! Data structures that know nothing of Redis commands.

pub mod bag;
pub mod chunked_list;
pub mod int_set;
pub mod packed_list;
pub mod ranked_table;
mod ranked_tree;
pub mod record;
pub mod record_table;
pub mod sample;
pub mod table;
pub mod tagged;
