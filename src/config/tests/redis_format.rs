use proptest::prelude::*;

use super::{Folder, parse, shown};
use crate::config::Settings;

#[test]
fn the_format_is_known_by_the_extension_or_else_by_the_first_entry() {
    let redis = Settings { port: 6379, timeout: 5, ..Settings::default() };
    assert_eq!(parse("a", "# a = b\ntimeout 5").as_ref(), Ok(&redis));
    assert_eq!(parse("a.CONF", "timeout 5"), Ok(redis));
    assert_eq!(parse("a", "\n timeout=5"), Ok(Settings { timeout: 5, ..Settings::default() }));
    assert!(parse("a.toml", "timeout 5").unwrap_err().contains("not valid TOML"));
}

#[test]
fn quotes_letter_case_and_repeated_lines_are_read_as_redis_does() {
    let text = "\u{feff}  # note\r\nDBFileName \"a b\\x41\\\"\"\r\n\tpidfile\t'it\\'s'\r\n\
                save 9 9\nsave \"\"\nsave 1 2\nSAVE 3 4 5 6\nhz 1\nhz 2\nLog_Format json\n\
                user ann on \">a#b\" ~*\nuser bob";
    let settings = parse("a.conf", text).unwrap();
    let values =
        ["dbfilename", "pidfile", "save", "hz", "log-format"].map(|it| shown(&settings, it));
    assert_eq!(values, ["a bA\"", "it's", "1 2 3 4 5 6", "2", "json"]);
    assert_eq!(settings.users, ["ann on \">a#b\" ~*", "bob"]);
}

#[test]
fn directives_that_mean_nothing_are_one_warning_without_their_values() {
    let text =
        "bind ::1\nio-threads 4\nrepl-mptcp x\nIO_THREADS 2\ncluster-enabled no\nslaveof no one";
    let warnings =
        Folder::with(&[("a.conf", text)]).start("@/a.conf --dynamic-hz yes").unwrap().warnings;
    assert!(warnings.len() == 1 && warnings[0].ends_with(": io-threads, repl-mptcp, dynamic-hz"));
}

#[test]
fn a_fault_has_its_line_and_its_cause_and_no_password() {
    for (second_line, expected) in [
        ("loadmodule x.so", "loadmodule bears on security or durability"),
        ("replicaof 127.0.0.1 70000", "a host and a port"),
        ("socket-mark-id 1", "no mark for a firewall. Remove it, or set it to 0"),
        ("rename-command CONFIG hunter2", "commands cannot be renamed"),
        ("loadmodule a.so hunter2", "there are no modules"),
        ("replica-of hunter2", "unknown setting \"replica-of\"; did you mean \"replicaof\"?"),
        ("hunter2", "one word, which is no setting"),
        ("requirepass=hunter2", "no '=' between a name and its value"),
        ("requirepass = hunter2", "no '=' between a name and its value"),
        ("requirepass \"hunter2", "a quote is not closed"),
        ("requirepass\u{a0}hunter2", "special space (U+00A0)"),
        ("requirepass \u{201c}hunter2\u{201d}", "a curly quote (U+201C)"),
        ("pidfile my hunter2", "pidfile takes one value, not 2"),
        ("pidfile \"\\xff\"", "do not make UTF-8"),
        ("port 1 # the port", "a comment cannot follow the value"),
        ("port", "port needs a value"),
        ("save 1", "save cannot be \"1\""),
        ("user ann >hunter2", "an earlier line already defines this user"),
        ("include @/missing", "cannot read @/missing"),
        ("include @/a.conf", "@/a.conf includes itself"),
    ] {
        let message = parse("a.conf", &format!("user ann\n{second_line}")).unwrap_err();
        assert!(message.starts_with("@/a.conf:2: ") && message.contains(expected), "{message}");
        assert!(!message.contains("hunter2"), "{message}");
    }
}

#[test]
fn includes_apply_where_they_stand_in_the_order_of_their_names() {
    let folder = Folder::with(&[
        ("a.conf", "hz 1\ndir @/\ninclude d*/*\ninclude none/*.conf\ndatabases 2\nsave 3 3"),
        ("d/2.conf", "hz 3\ndatabases 9\nsave 2 2"),
        ("d/1.conf", "hz 2\nsave 1 1\ninclude @/b.toml"),
        ("d/.swap", "nonsense"),
        ("b.toml", "timeout = 4"),
    ]);
    let settings = folder.settings("@/a.conf");
    assert_eq!((settings.hz, settings.databases, settings.timeout), (3, 2, 4));
    assert_eq!(shown(&settings, "save"), "1 1 2 2 3 3");
}

#[test]
fn includes_cannot_go_round_or_multiply_without_end() {
    let many = "include @/e\n".repeat(300);
    let folder =
        Folder::with(&[("a", "include @/b"), ("b", "\ninclude @/./a"), ("c", &many), ("e", "")]);
    assert_eq!(folder.start("@/a").unwrap_err(), "@/b:2: @/a includes itself");
    assert_eq!(folder.start("@/c").unwrap_err(), "@/c:257: more than 256 files are included");
}

proptest! {
    #![proptest_config(crate::base::seeded::cases(200))]

    #[test]
    fn any_fault_names_its_file(
        text in "(port |bind |save |user |slaveof |[0-9]|[ ='\"#\n\\\\\\x00é])*"
    ) {
        if let Err(message) = parse("a.conf", &text) {
            prop_assert!(message.starts_with("@/a.conf:") && !message.contains('\n'));
        }
    }
}
