//! Any one of the data types, and the way from it to a particular one.

use super::{Hash, List, Set, SortedSet, Stream};
use crate::base::memory::{Debris, vector_bytes};

/// A string in a buffer of its own. Short strings that nothing has edited live in their key's
/// entry instead.
pub type RawString = Vec<u8>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    String,
    List,
    Hash,
    Set,
    SortedSet,
    Stream,
}

impl Type {
    pub fn name(self) -> &'static str {
        match self {
            Type::String => "string",
            Type::List => "list",
            Type::Hash => "hash",
            Type::Set => "set",
            Type::SortedSet => "zset",
            Type::Stream => "stream",
        }
    }
}

/// One data type, for handlers that are generic over it.
pub trait Typed: Default + Into<Value> {
    const TYPE: Type;
    fn of(value: &Value) -> Option<&Self>;
    fn of_mut(value: &mut Value) -> Option<&mut Self>;
}

macro_rules! values {
    ($($variant:ident($payload:ty)),*) => {
        #[derive(Clone)]
        pub enum Value {
            $($variant($payload)),*
        }

        impl Value {
            #[inline]
            pub fn kind(&self) -> Type {
                match self {
                    $(Value::$variant(_) => Type::$variant),*
                }
            }
        }

        $(impl From<$payload> for Value {
            fn from(payload: $payload) -> Self {
                Value::$variant(payload)
            }
        }

        impl Typed for $payload {
            const TYPE: Type = Type::$variant;

            #[inline]
            fn of(value: &Value) -> Option<&Self> {
                if let Value::$variant(payload) = value { Some(payload) } else { None }
            }

            #[inline]
            fn of_mut(value: &mut Value) -> Option<&mut Self> {
                if let Value::$variant(payload) = value { Some(payload) } else { None }
            }
        })*
    };
}

values!(String(RawString), List(List), Hash(Hash), Set(Set), SortedSet(SortedSet), Stream(Stream));

const _: () = assert!(size_of::<Value>() <= 32);

/// Calls the same method on whichever collection `$value` is.
macro_rules! each {
    ($value:expr, $string:pat => $on_string:expr, $collection:ident => $on_collection:expr) => {
        match $value {
            Value::String($string) => $on_string,
            Value::List($collection) => $on_collection,
            Value::Hash($collection) => $on_collection,
            Value::Set($collection) => $on_collection,
            Value::SortedSet($collection) => $on_collection,
            Value::Stream($collection) => $on_collection,
        }
    };
}

impl Value {
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        each!(self, string => vector_bytes(string), collection => collection.heap_bytes())
    }

    pub fn encoding(&self) -> &'static str {
        each!(self, _ => "raw", collection => collection.encoding())
    }

    /// A key with such a value does not exist. Strings and streams may be empty and stay.
    #[inline]
    pub fn has_vanished(&self) -> bool {
        self.kind() != Type::Stream && each!(self, _ => false, collection => collection.is_empty())
    }

    pub fn into_debris(self) -> Debris {
        each!(self, string => Box::new([string].into_iter().map(drop)), other => other.into_debris())
    }
}
