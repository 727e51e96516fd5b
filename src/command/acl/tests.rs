use super::files::configured_users;
use crate::config::Settings;
use crate::testing::{Answer, NULL, OK, TestClient, error, on_any_shards, status, with_settings};

const NO_KEY: &str = "NOPERM No permissions to access a key";
const NO_CHANNEL: &str = "NOPERM No permissions to access a channel";
const HASH_OF_PW: &str = "30c952fab122c3f9759f02a6d95c3758b246b4fee239957b2d4fee46e26170c4";

/// A connection of the user `ann`, who is given these rules.
fn ann(admin: &mut TestClient, rules: &str) -> TestClient {
    admin.expect(&format!("ACL SETUSER ann on >pw {rules}"), OK);
    let mut client = admin.another();
    client.expect("AUTH ann pw", OK);
    client
}

fn no_command(name: &str) -> Answer {
    error(&format!("NOPERM User ann has no permissions to run the '{name}' command"))
}

#[track_caller]
fn assert_fails(answer: Answer, part: &str) {
    assert!(matches!(&answer, Answer::Error(text) if text.contains(part)), "{answer:?}");
}

/// Each entry's count, reason, context, object and user.
fn log(admin: &mut TestClient) -> Vec<String> {
    let summary = |entry: &Answer| {
        let fields = entry.items();
        let texts = [3, 5, 7, 9].map(|index| fields[index].text());
        format!("{} {}", fields[1].integer(), texts.join(" "))
    };
    admin.call("ACL LOG").items().iter().map(summary).collect()
}

#[test]
fn rules_are_listed_in_their_shortest_form_and_passwords_as_hashes() {
    on_any_shards(|admin| {
        let rules = "%R~a %W~a %r~b* &news +@read -GET +config|get +config +select|0 (~c +set)";
        ann(admin, rules).expect("ACL WHOAMI", no_command("acl|whoami"));
        let line = format!(
            "user ann on sanitize-payload #{HASH_OF_PW} ~a %R~b* resetchannels &news -@all +@read \
             -get +config +select|0 (~c resetchannels -@all +set)"
        );
        admin.expect("ACL LIST", [&line, "user default on nopass sanitize-payload ~* &* +@all"]);
    });
}

#[test]
fn one_bad_rule_changes_nothing() {
    on_any_shards(|admin| {
        for (rule, cause) in [
            ("+nope", "'+nope': Unknown command"),
            ("+config|nope", "Unknown command"),
            ("-select|0", "Unknown command"),
            ("+config|get|hz", "first-arg of a subcommand"),
            (r#""+select|0\nuser x""#, "Syntax error"),
            (r#""~a b""#, "Syntax error"),
            ("%~a", "Syntax error"),
            ("(on)", "Syntax error"),
            ("(+get ~a))", "Syntax error"),
            ("(+get ~a", "Unmatched parenthesis in acl selector starting at '(+get'."),
            ("allkeys ~a", "after the * pattern"),
            ("<other", "does not exist"),
            ("#abc", "exactly 64 characters"),
        ] {
            assert_fails(admin.call(&format!("ACL SETUSER ann on {rule}")), cause);
        }
        assert_fails(admin.call(r#"ACL SETUSER "a\r\nb""#), "can't contain spaces");
        assert_fails(admin.call(r#"ACL SETUSER "a\x1b""#), "printable");
        admin.expect("ACL USERS", ["default"]);
        admin.expect("ACL SETUSER ann +psync -replconf", OK);
    });
}

#[test]
fn a_users_rules_have_a_largest_size() {
    on_any_shards(|admin| {
        let add = |index| format!("ACL SETUSER ann ~{index}{}", "x".repeat(60_000));
        (0..4).for_each(|index| admin.expect(&add(index), OK));
        assert_fails(admin.call(&add(4)), "262144 bytes in all");
        assert_fails(
            admin.call(&format!("ACL SETUSER bob{}", " ~a".repeat(16_385))),
            "16384 rules",
        );
    });
}

#[test]
fn commands_are_allowed_by_name_category_subcommand_or_first_argument() {
    on_any_shards(|admin| {
        let mut client = ann(admin, "~* +@string -incr +client -client|list +select|1");
        client.send(&["SET a 1", "INCR a", "DEL a", "CLIENT GETNAME", "CLIENT LIST"]);
        client.send(&["SELECT 2", "SELECT 1"]);
        let [incr, del, list, select] = ["incr", "del", "client|list", "select"].map(no_command);
        assert_eq!(client.replies(), [OK, incr, del, NULL, list, select, OK]);
        assert!(admin.call("CLIENT LIST ID 2").text().contains(" user=ann "));
        admin.expect("CLIENT KILL USER ann", 1);
    });
}

#[test]
fn every_key_must_fit_one_selector_with_the_access_that_it_needs() {
    on_any_shards(|admin| {
        let mut client = ann(admin, "+@all %R~a %W~b (+@all ~c ~d)");
        client.send(&["GET a", "SET b 1", "STRLEN b", "COPY a b", "MSET c 1 d 2"]);
        assert_eq!(client.replies(), [NULL, OK, 1.into(), 0.into(), OK]);
        for request in ["SET a 1", "GET b", "SET b 2 GET", "MGET a c", "SORT a STORE c", "WATCH e"]
        {
            client.expect(request, error(NO_KEY));
        }
        admin.expect(
            "ACL DRYRUN ann MGET c d e",
            "User ann has no permissions to access the 'e' key",
        );
        admin.expect("ACL DRYRUN ann DEL c", OK);
        admin.expect("GET c", "1");
    });
}

#[test]
fn sort_follows_patterns_only_for_those_who_may_read_every_key() {
    on_any_shards(|admin| {
        let mut client = ann(admin, "+@all ~a");
        admin.send(&["RPUSH a 1", "SET b1 secret"]);
        admin.replies();
        client.expect("SORT a BY nosort", ["1"]);
        assert_fails(client.call("SORT a BY b*"), "BY option of SORT denied");
        assert_fails(client.call("SORT_RO a GET b*"), "GET option of SORT denied");
        let script = r#"EVAL "return redis.call('sort', 'a', 'get', 'b*')" 0"#;
        assert_fails(client.call(script), "GET option of SORT denied");
        admin.expect("ACL SETUSER ann %R~*", OK);
        client.expect("SORT a GET b*", ["secret"]);
    });
}

#[test]
fn a_transaction_is_checked_as_it_is_queued_and_again_as_it_runs() {
    on_any_shards(|admin| {
        let mut client = ann(admin, "+@all ~a ~b");
        client.send(&["MULTI", "SET c 1", "EXEC", "MULTI", "SET a 1", "SET b 1"]);
        assert_fails(client.replies().remove(2), "EXECABORT");
        admin.expect("ACL SETUSER ann resetkeys ~b", OK);
        let mut replies = client.call("EXEC").items();
        assert_eq!(replies.pop(), Some(OK));
        assert_fails(replies.remove(0), "NOPERM ACLs rules changed");
        assert_eq!(log(admin), ["1 key multi a ann", "1 key multi c ann"]);

        admin.send(&["MULTI", "AUTH ann pw", "GET a", "GET b", "EXEC"]);
        let replies = admin.replies()[4].items();
        assert!(matches!(&replies[1..], [Answer::Error(_), Answer::Text(_)]), "{replies:?}");
        admin.expect(r#"EVAL "return redis.acl_check_cmd('get', 'a')" 0"#, NULL);
    });
}

#[test]
fn a_script_has_its_callers_rights() {
    on_any_shards(|admin| {
        let mut client = ann(admin, "+@all -del ~a");
        let call = |words| format!(r#"EVAL "return redis.pcall({words})" 0"#);
        client.expect(&call("'set', 'a', 1"), OK);
        let refusal = "ERR ACL failure in script: No permissions to access a key";
        client.expect(&call("'get', 'b'"), error(refusal));
        assert_fails(client.call(&call("'del', 'a'")), "to run the 'del' command");
        client.expect("EVAL \"return 1\" 1 b", error(NO_KEY));
        client.expect(r#"EVAL "return redis.acl_check_cmd('get', 'a')" 0"#, 1);
        assert_eq!(log(admin)[1..], ["1 command lua del ann", "1 key lua b ann"]);
    });
}

#[test]
fn a_blocked_command_is_checked_again_before_it_takes_anything() {
    on_any_shards(|admin| {
        let mut client = ann(admin, "+@all ~*");
        client.send(&["BLPOP a b 0"]);
        admin.expect("ACL SETUSER ann resetkeys", OK);
        admin.expect("RPUSH b x", 1);
        assert_eq!(client.replies(), [error(NO_KEY)]);
        admin.expect("LLEN b", 1);
    });
}

#[test]
fn a_change_binds_every_core_and_the_rest_of_its_own_pipeline() {
    on_any_shards(|admin| {
        let mut clients: Vec<_> = (0..4).map(|_| ann(admin, "+@all allkeys allchannels")).collect();
        clients[0].send(&["GET a", "ACL SETUSER ann -get", "GET a"]);
        assert_eq!(clients[0].replies(), [NULL, OK, no_command("get")]);
        clients.iter_mut().for_each(|client| client.expect("GET b", no_command("get")));
    });
}

#[test]
fn a_subscriber_that_loses_a_channel_is_disconnected() {
    on_any_shards(|admin| {
        let [mut kept, mut lost, mut patterned] = [(); 3].map(|()| ann(admin, "+@all &a* &b"));
        kept.expect("PSUBSCRIBE ab*", error(NO_CHANNEL));
        kept.expect("SUBSCRIBE b c", error(NO_CHANNEL));
        kept.expect("PUBLISH c b", error(NO_CHANNEL));
        kept.call("SUBSCRIBE b");
        lost.call("SSUBSCRIBE ab");
        patterned.call("PSUBSCRIBE a*");
        admin.expect("ACL SETUSER ann resetchannels &b", OK);
        assert_eq!([&kept, &lost, &patterned].map(TestClient::is_open), [true, false, false]);
    });
}

#[test]
fn deleting_a_user_disconnects_its_clients_and_lastly_the_one_that_asked() {
    on_any_shards(|admin| {
        let [mut asker, idle, mut blocked] = [(); 3].map(|()| ann(admin, "+@all allkeys"));
        blocked.send(&["BLPOP a 0"]);
        asker.send(&["ACL DELUSER ann nobody", "SET b 1"]);
        assert_eq!(asker.replies(), [1.into()]);
        assert_eq!([&asker, &idle, &blocked].map(TestClient::is_open), [false; 3]);
        admin.expect("ACL DELUSER default", error("ERR The 'default' user cannot be removed"));
        admin.expect("DBSIZE", 0);
    });
}

#[test]
fn the_log_groups_repeats_and_info_counts_each() {
    with_settings(&[("acllog-max-len", "3")], |admin| {
        let mut client = ann(admin, "+get ~a");
        client.send(&[
            "PING",
            "GET a",
            "GET b",
            "GET a",
            "GET b",
            "auth ann secret",
            "TIME",
            "GET b",
        ]);
        client.replies();
        let expected =
            ["3 key toplevel b ann", "1 command toplevel time ann", "1 auth toplevel auth ann"];
        assert_eq!(log(admin), expected);
        let counts = ["auth", "cmd", "key", "channel"];
        assert_eq!(
            counts.map(|kind| admin.info(&format!("acl_access_denied_{kind}"))),
            ["1", "2", "3", "0"]
        );
        admin.expect("ACL LOG RESET", OK);
        assert_eq!(log(admin), [""; 0]);
    });
}

#[test]
fn a_user_logs_in_with_any_of_its_passwords_while_it_is_on() {
    on_any_shards(|admin| {
        let mut client = ann(admin, "+@all >second");
        admin.expect(&format!("ACL SETUSER ann !{HASH_OF_PW}"), OK);
        assert_fails(client.call("AUTH ann pw"), "WRONGPASS");
        client.expect("AUTH ann second", OK);
        admin.expect("ACL SETUSER ann off", OK);
        assert_fails(client.call("AUTH ann second"), "WRONGPASS");
        client.send(&["ACL WHOAMI", "RESET", "ACL WHOAMI"]);
        assert_eq!(client.replies(), ["ann".into(), status("RESET"), "default".into()]);
    });
}

#[test]
fn a_file_is_loaded_whole_or_not_at_all() {
    let file = tempfile::NamedTempFile::new().unwrap();
    with_settings(&[("aclfile", file.path().to_str().unwrap())], |admin| {
        let client = ann(admin, "~a &b +get (%W~c +set)");
        let listed = admin.call("ACL LIST");
        admin.send(&["ACL SAVE", "ACL SETUSER bob", "ACL LOAD", "ACL LIST"]);
        assert_eq!(admin.replies(), [OK, OK, OK, listed.clone()]);
        assert!(!client.is_open());

        std::fs::write(&file, "user bob on\r\n\nuser eve >top secret\nbob\nuser bob\n").unwrap();
        let answer = admin.call("ACL LOAD");
        assert!(!format!("{answer:?}").contains("secret"));
        for fault in [":3: Syntax error. ", ":4 should start with user", ":5: Duplicate user 'bob'"]
        {
            assert_fails(answer.clone(), fault);
        }
        admin.expect("ACL LIST", listed);
    });
}

#[test]
fn directives_are_read_back_as_they_are_written() {
    let read = |users: &[&str]| {
        let users = users.iter().map(|&text| text.into()).collect();
        configured_users(&Settings { users, ..Settings::default() })
    };
    let users = read(&[r#"ann on ">two words" "~it's\xff" (+get "~\x01\\)""#]).unwrap();
    assert_eq!(read(&[&users[0].directive()]).unwrap()[0].line(), users[0].line());
    assert!(read(&["ann", "ann on"]).is_err_and(|error| error.contains("Duplicate user")));
    assert!(read(&["ann +nope"]).is_err_and(|error| error.contains("'+nope'")));
}

#[test]
fn no_password_reaches_the_slow_log() {
    with_settings(&[("slowlog-log-slower-than", "0")], |client| {
        client.send(&["ACL SETUSER ann >hush", "CONFIG SET hz 20 RequirePass hush", "AUTH hush"]);
        client.send(&["MULTI", "HELLO 2 SETNAME auth AUTH default hush", "EXEC"]);
        client.replies();
        let entries = format!("{:?}", client.call("SLOWLOG GET -1"));
        assert!(entries.contains("SETNAME") && !entries.contains("hush"), "{entries}");
    });
}

#[test]
fn generated_passwords_differ_and_have_the_asked_length() {
    on_any_shards(|client| {
        let [one, other] = [(); 2].map(|()| client.call("ACL GENPASS").text());
        assert!(one.len() == 64 && one != other);
        assert_eq!(client.call("ACL GENPASS 5").text().len(), 2);
        assert_fails(client.call("ACL GENPASS 4097"), "up to 4096");
    });
}
