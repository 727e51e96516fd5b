//! The wire protocol: requests in, replies out, in RESP2 and RESP3.

pub mod dialect;
mod inline;
mod parser;
mod piece;
mod records;
mod reply;
mod request;

pub use inline::split as split_words;
pub use parser::{Parsed, Parser, ProtocolError, check_unauthenticated, declared_len};
pub use piece::Piece;
pub use records::{EXEC, MULTI, encode_request, write_request};
pub use reply::{Overflow, Protocol, Reply};
pub use request::{Opening, OwnedRequest, Request, Span};
