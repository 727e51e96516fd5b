//! Files that earlier releases wrote still load. `tests/fixtures/README.md` describes them.

use std::fs;
use std::path::Path;

use super::contents::Contents;
use super::folder::{Folder, LOG, in_any_folder, names_under};
use crate::harness::Server;

const RELEASE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/0.1.0");

/// A server that has loaded a copy of the files, which must hold what the lists of commands make.
fn load(folder: &Folder, flags: &[&str], lists: &[&str]) -> Server {
    let (release, model) = (Path::new(RELEASE), Server::start(&["--shards", "1"]));
    for name in names_under(release) {
        folder.write(&name, fs::read(release.join(&name)).unwrap());
    }
    for list in lists {
        model.client().run(fs::read_to_string(release.join(list)).unwrap().lines());
    }
    let server = folder.start(flags);
    Contents::of(&server).assert_is(&Contents::of(&model));
    server
}

#[test]
fn the_snapshot_of_0_1_0_loads() {
    in_any_folder(|folder| {
        let server = load(folder, &[], &["base.txt"]);
        let mut client = server.client();
        for (request, reply) in [
            ("DBSIZE", ":24"),
            ("PEXPIRETIME zset:large", ":7258118400456"),
            ("PFCOUNT visitors", ":3"),
            ("FCALL greet 0 ada", "hello ada"),
            ("OBJECT ENCODING list:small", "listpack"),
            ("OBJECT ENCODING list:large", "quicklist"),
            ("OBJECT ENCODING hash:small", "listpack"),
            ("OBJECT ENCODING hash:large", "hashtable"),
            ("OBJECT ENCODING set:integers", "intset"),
            ("OBJECT ENCODING set:small", "listpack"),
            ("OBJECT ENCODING set:large", "hashtable"),
            ("OBJECT ENCODING zset:small", "listpack"),
            ("OBJECT ENCODING zset:large", "skiplist"),
        ] {
            assert_eq!(client.call(request), reply, "{request}");
        }
    });
}

#[test]
fn the_log_of_0_1_0_loads() {
    in_any_folder(|folder| {
        let server = load(folder, LOG, &["base.txt", "increment-1.txt", "increment-2.txt"]);
        let mut client = server.client();
        assert_eq!(client.call("GET string:short"), "hello again");
        assert_eq!(client.call("FCALL double 0 21"), ":42");
    });
}
