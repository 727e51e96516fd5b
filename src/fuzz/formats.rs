//! Targets that need no server: files and patterns.

use std::io::BufReader;

use crate::base::{glob, lzf};
use crate::config::{self, Settings};
use crate::persist::{aof, rdb};

/// Whatever value is read must be written, and read back, without a change.
pub fn rdb(bytes: &[u8]) {
    let Ok(mut reader) = rdb::Reader::new(BufReader::with_capacity(61, bytes)) else { return };
    let (settings, mut buffer) = (Settings::default(), Vec::new());
    while let Ok(Some(item)) = reader.next(&mut buffer) {
        let rdb::Item::Key(record) = item else { continue };
        let Ok(Some(entry)) = record.decode(&buffer, &settings) else { continue };
        let dump = rdb::dump(&entry, true).expect("memory for the payload");
        let again = rdb::Payload::verify(&dump).unwrap().entry(b"key", None, &settings);
        let again = again.expect("our own payload").expect("a value that is not empty");
        assert_eq!(entry.string().map(|it| it.to_vec()), again.string().map(|it| it.to_vec()));
    }
    let (mut packed, mut unpacked) = (Vec::new(), vec![0; bytes.len()]);
    lzf::compress(bytes, &mut packed);
    assert!(packed.is_empty() || lzf::decompress(&packed, &mut unpacked) && unpacked == bytes);
}

/// A log must mean the same however it is read, and a manifest what is written for it.
pub fn aof(bytes: &[u8]) {
    let read = |step| {
        let mut reader = aof::Reader::new(BufReader::with_capacity(step, bytes), 0);
        let mut offsets = Vec::new();
        loop {
            match reader.next() {
                Ok(Some(command)) => offsets.push((command.offset, command.request.len())),
                end => return (offsets, end.err().map(|error| error.to_string())),
            }
        }
    };
    assert_eq!(read(3), read(bytes.len() + 1));
    if let Ok(text) = aof::Manifest::parse(bytes).map(|manifest| manifest.to_text()) {
        assert_eq!(aof::Manifest::parse(text.as_bytes()).unwrap().to_text(), text);
    }
}

/// The format is told from the text. Whatever settings it gives can be shown.
pub fn config(bytes: &[u8]) {
    if let Ok(invocation) = config::from_command_line(["slotwise", "-"].map(Into::into), bytes) {
        assert!(!invocation.settings.get_matching(&[b"*"]).is_empty());
    }
}

/// A pattern, a line feed, and a text.
pub fn glob(bytes: &[u8]) {
    let Some(split) = memchr::memchr(b'\n', bytes) else { return };
    let (pattern, text) = (&bytes[..split], &bytes[split + 1..]);
    let (fits, fits_folded) =
        (glob::matches(pattern, text), glob::matches_ignoring_case(pattern, text));
    assert!(fits_folded || !fits || pattern.contains(&b'['));
    if !text.is_empty() && pattern.len() < 1000 {
        assert!(!fits || glob::matches(&[b"*", pattern].concat(), &[pattern, text].concat()));
    }
    let escaped: Vec<u8> = text.iter().flat_map(|&byte| [b'\\', byte]).collect();
    assert!(glob::matches(&escaped, text));
}
