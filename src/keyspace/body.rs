//! What an entry holds, unless that is a short string.

use std::sync::{Arc, Weak};

use bytes::Bytes;

use crate::base::memory::allocation_size;
use crate::value::Value;

#[derive(Clone)]
pub(super) enum Body {
    Own(Value),
    /// A snapshot holds it too, or has done.
    Shared(Arc<Value>),
    /// A large string that nothing has edited. Replies share the bytes, and a snapshot the `Arc`.
    Large(Arc<Bytes>),
}

/// Tells whether a snapshot still holds a body.
pub(super) type Loan = Weak<dyn Send + Sync>;

impl Body {
    #[inline]
    pub fn value(&self) -> Option<&Value> {
        match self {
            Self::Own(value) => Some(value),
            Self::Shared(value) => Some(value),
            Self::Large(_) => None,
        }
    }

    #[inline]
    pub fn string(&self) -> Option<&[u8]> {
        match (self, self.value()) {
            (Self::Large(string), _) => Some(string),
            (_, Some(Value::String(string))) => Some(string),
            _ => None,
        }
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Large(string) => allocation_size(string.len()),
            _ => self.value().map_or(0, Value::heap_bytes),
        }
    }

    /// A second body with the very same contents, which neither can change until `unshare`.
    pub fn share(&mut self) -> Self {
        if let Self::Own(value) = self {
            *self = Self::Shared(Arc::new(std::mem::replace(value, Value::String(Vec::new()))));
        }
        self.clone()
    }

    /// Makes a shared value its own, by copying it if it is lent.
    pub fn unshare(&mut self) {
        *self = match std::mem::replace(self, Self::Own(Value::String(Vec::new()))) {
            Self::Shared(value) => Self::Own(Arc::unwrap_or_clone(value)),
            other => other,
        };
    }

    /// `None` unless another body has the same contents.
    #[inline]
    pub fn loan(&self) -> Option<Loan> {
        match self {
            Self::Shared(value) if Arc::strong_count(value) > 1 => {
                Some(Arc::<Value>::downgrade(value))
            }
            Self::Large(string) if Arc::strong_count(string) > 1 => {
                Some(Arc::<Bytes>::downgrade(string))
            }
            _ => None,
        }
    }

    /// `None` for a large string, and for a value that is lent.
    pub fn into_value(self) -> Option<Value> {
        match self {
            Self::Own(value) => Some(value),
            Self::Shared(value) => Arc::into_inner(value),
            Self::Large(_) => None,
        }
    }
}
