//! The data types that a key can hold.

mod any;
pub mod hash;
pub mod hyperloglog;
mod limits;
pub mod list;
pub mod set;
pub mod sorted_set;
pub mod stream;

pub use self::any::{RawString, Type, Typed, Value};
pub use self::hash::Hash;
pub use self::list::List;
pub use self::set::Set;
pub use self::sorted_set::SortedSet;
pub use self::stream::Stream;
