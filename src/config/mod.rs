//! One table of settings behind TOML, flags and CONFIG.
