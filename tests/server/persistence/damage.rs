//! A torn tail is cut. Any other damage stops the start and changes nothing.

use super::contents::{add_keys, fill};
use super::folder::{Folder, LOG, MANIFEST, rewrite};
use crate::harness::Reply;

/// A log of a base and three units, and the size of its increment before and after each.
fn logged() -> (Folder, Vec<usize>) {
    let folder = Folder::new(1);
    let server = folder.start(LOG);
    let mut client = server.client();
    client.run(["MSET a 0 b 0"]);
    rewrite(&mut client);
    folder.wait_for_tidy_log();
    let (name, padding) = (folder.last_increment(), format!("SET padding {}", "x".repeat(100)));
    let mut sizes = vec![0];
    for unit in [&[&padding[..]][..], &["MULTI", "INCR a", "INCR b", "EXEC"], &["INCR a"]] {
        client.run(unit.iter().copied());
        sizes.push(folder.size(&name));
    }
    (folder, sizes)
}

fn counts(reply: Reply) -> Vec<usize> {
    reply.items().iter().map(Reply::integer).collect()
}

fn find(bytes: &[u8], text: &str) -> usize {
    bytes.windows(text.len()).position(|window| window == text.as_bytes()).expect(text)
}

#[track_caller]
fn assert_names(log: &str, path: &str, offset: Option<usize>) {
    let name = path.rsplit('/').next().unwrap();
    let offset = offset.map_or(String::new(), |offset| format!("offset {offset}"));
    assert!(
        log.lines().any(|line| line.contains(name) && line.contains(&offset)),
        "{offset}: {log}"
    );
}

#[test]
fn a_tail_torn_at_any_byte_is_cut_with_a_warning() {
    let (folder, sizes) = logged();
    let (name, files) = (folder.last_increment(), folder.files());
    for cut in sizes[1] - 3..sizes[3] {
        let (folder, zeros) = (Folder::new(cut), if cut % 5 == 0 { 4096 } else { 0 });
        files.iter().for_each(|(name, bytes)| folder.write(name, bytes));
        folder.write(&name, [&files[&name][..cut], &vec![0; zeros]].concat());
        let server = folder.start(LOG);
        let (mut client, whole) = (server.client(), usize::from(cut >= sizes[2]));
        assert_eq!(counts(client.call("MGET a b")), [whole, whole], "cut at {cut}");
        assert_eq!(client.call("EXISTS padding").integer(), usize::from(cut >= sizes[1]));
        if folder.size(&name) != cut + zeros {
            let warnings =
                server.log().lines().filter(|line| line.contains("WARN")).collect::<String>();
            assert_names(&warnings, &name, None);
        }
        if cut % 8 == 0 {
            client.run(["INCR b"]);
            server.kill();
            assert_eq!(counts(folder.start(LOG).client().call("MGET a b")), [whole, whole + 1]);
        }
    }
}

#[test]
fn a_torn_tail_is_refused_on_request_or_before_another_file() {
    let (folder, sizes) = logged();
    let name = folder.last_increment();
    folder.write(&name, &folder.read(&name)[..sizes[3] - 1]);
    assert_names(&folder.refusal(&[LOG, &["--aof-load-truncated", "no"]].concat()), &name, None);
    folder.write("appendonlydir/later", "*2\r\n$4\r\nINCR\r\n$1\r\na\r\n");
    folder.write(MANIFEST, [&folder.read(MANIFEST)[..], b"file later seq 99 type i\n"].concat());
    assert_names(&folder.refusal(LOG), &name, None);
}

#[test]
fn damage_within_the_log_is_refused_with_its_file_and_offset() {
    let (folder, _) = logged();
    let name = folder.last_increment();
    let good = folder.read(&name);
    for (text, damaged, command) in [
        ("$100", "$900", "*3\r\n$3\r\nSET"),
        ("$100", "$099", "*3\r\n$3\r\nSET"),
        ("*3\r\n", "\0\0\0\0", "*3\r\n$3\r\nSET"),
        ("SET", "SXT", "*3\r\n$3\r\nSET"),
        ("INCR", "HSET", "*2\r\n$4\r\nINCR"),
        ("EXEC", "EXEK", "*1\r\n$4\r\nEXEC"),
    ] {
        let (mut bytes, place) = (good.clone(), find(&good, text));
        bytes[place..place + text.len()].copy_from_slice(damaged.as_bytes());
        folder.write(&name, bytes);
        assert_names(&folder.refusal(LOG), &name, Some(find(&good, command)));
    }
}

#[test]
fn a_damaged_or_missing_part_or_manifest_is_refused() {
    let (folder, _) = logged();
    let (base, increment) = (folder.parts('b').remove(0), folder.last_increment());
    let files = folder.files();
    for name in [&base, &increment] {
        std::fs::remove_file(folder.path(name)).unwrap();
        assert_names(&folder.refusal(LOG), name, None);
        folder.write(name, &files[name]);
    }
    folder.write(&base, &files[&base][..files[&base].len() - 9]);
    assert_names(&folder.refusal(LOG), &base, None);
    folder.write(&base, &files[&base]);
    folder.write(MANIFEST, [&files[MANIFEST][..], b"file ../other seq 9 type i\n"].concat());
    assert_names(&folder.refusal(LOG), MANIFEST, Some(files[MANIFEST].len()));
    folder.write(MANIFEST, "");
    assert_names(&folder.refusal(LOG), MANIFEST, None);
}

#[test]
fn a_damaged_snapshot_is_refused_with_its_file_and_an_offset() {
    let folder = Folder::new(1);
    let server = folder.start(&[]);
    fill(&mut server.client());
    add_keys(&mut server.client(), 100);
    server.client().run(["SAVE"]);
    server.kill();
    let good = folder.read("dump.rdb");
    for place in (0..good.len()).step_by(good.len() / 8).chain([good.len() - 1]) {
        let mut changed = good.clone();
        changed[place] ^= 0x81;
        for bytes in [&changed[..], &good[..place]] {
            folder.write("dump.rdb", bytes);
            let log = folder.refusal(&["--save", "1 1"]);
            assert!(
                log.lines().any(|it| it.contains("dump.rdb") && it.contains("offset")),
                "{log}"
            );
        }
    }
    assert_names(&folder.refusal(LOG), "dump.rdb", None);
}

#[test]
fn data_for_a_database_that_is_not_there_is_refused() {
    for (flags, name) in [(&[][..], "dump.rdb"), (LOG, ".incr.aof")] {
        let folder = Folder::new(1);
        folder.start(flags).client().run(["SELECT 9", "SET a 1", "SAVE"]);
        assert_names(&folder.refusal(&[flags, &["--databases", "4"]].concat()), name, None);
    }
}
