//! What `scripts/fuzz` feeds. Each target takes any bytes, and panics if it finds a fault.
//!
//! It is compiled only for the fuzzer and for the test that replays the inputs of past faults.

mod bus;
mod commands;
mod formats;
mod replies;

pub use self::commands::mutate_words;

type Target = fn(&[u8]);

const TARGETS: &[(&str, Target)] = &[
    ("aof", formats::aof),
    ("bus", bus::node),
    ("commands", commands::lines),
    ("config", formats::config),
    ("glob", formats::glob),
    ("lua", commands::lua_libraries),
    ("rdb", formats::rdb),
    ("resp", commands::resp),
    ("restore", commands::restore),
];

pub fn target(name: &str) -> Option<Target> {
    TARGETS.iter().find(|(known, _)| *known == name).map(|&(_, target)| target)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    #[test]
    fn no_kept_input_shows_a_fault() {
        let inputs = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fuzz/inputs");
        for folder in inputs.read_dir().unwrap().map(Result::unwrap) {
            let target = super::target(folder.file_name().to_str().unwrap()).unwrap();
            for file in folder.path().read_dir().unwrap().map(Result::unwrap) {
                println!("{}", file.path().display());
                target(&std::fs::read(file.path()).unwrap());
            }
        }
    }
}
