//! A disk that fails, stalls or loses power when told to. `disk.c` is its other half.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::OnceLock;

use tempfile::TempDir;

use super::folder::Folder;
use crate::harness::{Server, wait_until};

pub struct Disk {
    control: TempDir,
}

impl Disk {
    pub fn new() -> Self {
        static LIBRARY: OnceLock<Vec<u8>> = OnceLock::new();
        let control = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let library = control.path().join("disk.so");
        fs::write(&library, LIBRARY.get_or_init(|| compile(&library))).unwrap();
        Self { control }
    }

    pub fn start(&self, folder: &Folder, flags: &[&str]) -> Server {
        let control = self.control.path().display();
        let prelude = format!("export DISK_CONTROL='{control}' LD_PRELOAD='{control}/disk.so'");
        folder.start_after(&prelude, flags)
    }

    pub fn fail_syncs(&self) {
        self.set("fail");
    }

    pub fn hold_syncs(&self) {
        self.set("hold");
    }

    pub fn slow_writes(&self) {
        self.set("slow");
    }

    pub fn wait_for_held_sync(&self) {
        wait_until(|| self.control.path().join("held").exists());
    }

    /// Lets one sync through, and waits until the next is held.
    pub fn pass_held_sync(&self) {
        self.set("pass");
        wait_until(|| !self.control.path().join("pass").exists());
        self.wait_for_held_sync();
    }

    pub fn repair(&self) {
        for name in ["fail", "hold", "held", "slow"] {
            _ = fs::remove_file(self.control.path().join(name));
        }
    }

    /// How much of the file would outlast a power cut.
    pub fn synced_bytes(&self, name: &str) -> usize {
        let notes = self.notes();
        let last = notes.lines().rfind(|line| line.ends_with(name));
        last.map_or(0, |line| line.split(' ').next().unwrap().parse().unwrap())
    }

    pub fn syncs(&self) -> usize {
        self.notes().lines().count()
    }

    fn notes(&self) -> String {
        fs::read_to_string(self.control.path().join("synced")).unwrap_or_default()
    }

    fn set(&self, name: &str) {
        fs::write(self.control.path().join(name), "").unwrap();
    }
}

fn compile(library: &Path) -> Vec<u8> {
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/server/persistence/disk.c");
    let status = Command::new("cc").args(["-shared", "-fPIC", source, "-o"]).arg(library).status();
    assert!(status.expect("these tests need a C compiler").success());
    fs::read(library).unwrap()
}
