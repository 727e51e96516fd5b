//! Data structures that know nothing of Redis commands.

pub mod ranked_tree;
