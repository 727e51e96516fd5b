//! The data types that a key can hold.
