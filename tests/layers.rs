//! The source keeps to the layers that `docs/architecture.md` describes.

use std::path::{Path, PathBuf};

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

#[test]
fn a_module_imports_only_from_those_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let manual = std::fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let rows = manual.lines().filter_map(|line| line.strip_prefix("| `")?.split_once("` |"));
    let layers: Vec<_> = rows.map(|(name, _)| name).collect();
    let folders = std::fs::read_dir(root.join("src"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir() && !path.ends_with("bin"));
    assert_eq!(folders.count(), layers.len());
    for (index, layer) in layers.iter().enumerate() {
        let paths = sources(&root.join("src").join(layer));
        // Tests may drive a whole server.
        for path in paths.iter().filter(|path| !path.ends_with("tests.rs")) {
            let source = std::fs::read_to_string(path).unwrap();
            for later in &layers[index + 1..] {
                assert!(!source.contains(&format!("crate::{later}:")), "{path:?} uses {later}");
            }
            let knows_runtime = source.contains("glommio::") || source.contains("io_uring::");
            assert!(*layer == "runtime" || !knows_runtime, "{path:?} knows the runtime");
        }
    }
}

#[test]
fn the_client_does_not_use_the_library() {
    for path in sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/bin/slotwise-cli")) {
        let source = std::fs::read_to_string(&path).unwrap();
        assert!(!source.contains("slotwise::"), "{path:?} uses the library");
    }
}
