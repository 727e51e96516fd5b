//! The Lua host.

mod libraries;
