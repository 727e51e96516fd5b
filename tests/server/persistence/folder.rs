//! A data folder that outlives the servers that are started on it.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::contents::Contents;
use crate::harness::{Client, READY, Server, wait_until};

pub const LOG: &[&str] = &["--appendonly", "yes"];
pub const MANIFEST: &str = "appendonlydir/appendonly.aof.manifest";
pub const POLICIES: [&str; 3] = ["always", "everysec", "no"];

const SHARD_COUNTS: [&str; 3] = ["1", "4", "3"];

/// Each server on it has another number of shards than the one before.
pub struct Folder {
    root: TempDir,
    turn: Cell<usize>,
}

/// Runs the test with a first server of one shard, and again with one of several.
pub fn in_any_folder(test: impl Fn(&Folder)) {
    (0..2).for_each(|turn| test(&Folder::new(turn)));
}

pub fn wait_for_snapshot(client: &mut Client) {
    wait_until(|| client.info("rdb_bgsave_in_progress") == 0);
    assert_eq!(client.info_text("rdb_last_bgsave_status"), "ok");
}

pub fn wait_for_rewrite(client: &mut Client) {
    wait_until(|| {
        let info = client.call("INFO persistence").text();
        info.contains("aof_rewrite_in_progress:0") && info.contains("aof_rewrite_scheduled:0")
    });
    assert_eq!(client.info_text("aof_last_bgrewrite_status"), "ok");
}

pub fn rewrite(client: &mut Client) {
    client.run(["BGREWRITEAOF"]);
    wait_for_rewrite(client);
}

impl Folder {
    pub fn new(turn: usize) -> Self {
        Self { root: tempfile::tempdir().unwrap(), turn: Cell::new(turn) }
    }

    pub fn start(&self, flags: &[&str]) -> Server {
        self.start_after("true", flags)
    }

    pub fn start_after(&self, prelude: &str, flags: &[&str]) -> Server {
        self.try_start(prelude, flags, READY).unwrap_or_else(|log| panic!("{log}"))
    }

    pub fn try_start(
        &self,
        prelude: &str,
        flags: &[&str],
        awaited: &str,
    ) -> Result<Server, String> {
        let shards = SHARD_COUNTS[self.turn.replace(self.turn.get() + 1) % SHARD_COUNTS.len()];
        println!("starting with {shards} shards and {flags:?}");
        let root = self.root.path().to_str().unwrap();
        let own = ["--shards", shards, "--dir", root, "--enable-debug-command", "yes"];
        Server::try_start(prelude, &[&own, flags].concat(), awaited)
    }

    /// The log of a server that must refuse to start, and leave every file as it is.
    pub fn refusal(&self, flags: &[&str]) -> String {
        let before = self.files();
        let log = self.try_start("true", flags, READY).err().expect("the server started");
        assert!(self.files() == before, "files were changed: {log}");
        log
    }

    /// What a new server finds.
    pub fn load(&self, flags: &[&str]) -> Contents {
        Contents::of(&self.start(flags))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn size(&self, name: &str) -> usize {
        fs::metadata(self.path(name)).unwrap().len() as usize
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn names(&self) -> Vec<String> {
        names_under(self.root.path())
    }

    pub fn files(&self) -> BTreeMap<String, Vec<u8>> {
        self.names().into_iter().map(|name| (name.clone(), self.read(&name))).collect()
    }

    /// The files of one type, `b` or `i`, that the manifest lists.
    pub fn parts(&self, kind: char) -> Vec<String> {
        let manifest = String::from_utf8(self.read(MANIFEST)).unwrap();
        let lines = manifest.lines().filter(|line| line.ends_with(&format!("type {kind}")));
        lines.map(|line| format!("appendonlydir/{}", line.split(' ').nth(1).unwrap())).collect()
    }

    pub fn last_increment(&self) -> String {
        self.parts('i').pop().unwrap()
    }

    /// Waits until there is no file but the manifest and those that it lists.
    pub fn wait_for_tidy_log(&self) {
        wait_until(|| {
            let mut listed = [self.parts('b'), self.parts('i'), vec![MANIFEST.into()]].concat();
            listed.sort();
            self.names() == listed
        });
    }
}

/// The relative paths of all files, in order.
pub fn names_under(folder: &Path) -> Vec<String> {
    let mut names = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        match entry.path().is_dir() {
            true => {
                names.extend(names_under(&entry.path()).iter().map(|it| format!("{name}/{it}")))
            }
            false => names.push(name),
        }
    }
    names.sort();
    names
}
