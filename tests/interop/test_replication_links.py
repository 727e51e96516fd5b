"""Links with real servers that need a password or TLS, and those that must not go on."""

import pytest

from harness import holdings, replication, servers
from harness.replication import FLAGS, assert_same_contents, call, catch_up, follow, info

either_way = pytest.mark.parametrize(
    "pair",
    [(servers.redis(), servers.slotwise(2)), (servers.slotwise(2), servers.redis())],
    ids=["from Redis", "to Redis"],
)
YEAR_2200_MILLIS = 7_258_118_400_000
# Each comes once with a condition that holds, and where it can, once with one that does not.
VALKEYS_WRITES = [
    *["MSET a 1 b 1 c 1 d 1 e 1", "EXPIRE b 100000", "EXPIRE e 100000"],
    *["SET a 2 IFEQ 1", "SET a 3 IFEQ 1", "SET b 2 IFEQ 1 GET KEEPTTL", "SET c 2 IFEQ 1 EX 100000"],
    *["DELIFEQ d 1", "DELIFEQ a 1"],
    *["MSETEX 2 f 1 g 1", "MSETEX 2 f 2 g 2 XX EX 100000", "MSETEX 2 f 3 new 3 NX"],
    *["MSETEX 2 e 2 i 2 KEEPTTL", "MSETEX 1 j 1 NX"],
    *["HSETEX h FIELDS 3 a 1 b 2 c 3", "HSETEX h FNX KEEPTTL FIELDS 1 d 4"],
    *["HSETEX h FNX FIELDS 1 a 9", "HSETEX h XX FXX FIELDS 1 d 5", "HSETEX h NX FIELDS 1 z 1"],
    *["HGETDEL h FIELDS 2 a missing", "HEXPIRE h 0 FIELDS 1 b", "HINCRBYFLOAT h c 0.5"],
]


def fill(master, prefix):
    call(master, "MSET", [(f"{prefix} {size}", "x" * size) for size in range(0, 300_000, 10_000)])


@either_way
@pytest.mark.parametrize("user", ["", "copier"], ids=["masterauth", "masteruser"])
def test_a_link_needs_the_masters_password(start, pair, user):
    master, replica = (start(program, *FLAGS) for program in pair)
    fill(master, "early")
    with master.client() as admin:
        if user:
            admin.call("ACL", "SETUSER", user, "on", ">sesame", "+psync", "+replconf", "+ping")
        admin.call("CONFIG", "SET", "requirepass", "another" if user else "sesame")
        call(replica, "CONFIG", "SET", "masteruser", user, "masterauth", "guess")
        follow(replica, master.port)
        replication.wait_until(lambda: "WRONGPASS" in replica.log(), "it is refused", replica)
        assert (info(replica)["master_link_status"], call(replica, "DBSIZE").data) == ("down", b"0")
        call(replica, "CONFIG", "SET", "masterauth", "sesame")
        replication.wait_for_link(replica)
        admin.call("CONFIG", "SET", "requirepass", "")
    fill(master, "late")
    assert_same_contents(master, replica)
    assert "sesame" not in master.log() + replica.log()


@pytest.fixture
def start_secure(start, certificates):
    """Returns the server and its TLS port."""

    def start_secure(program, name, authority, *flags):
        port = servers.free_port()
        files = {"cert": f"{name}.crt", "key": f"{name}.key", "ca-cert": f"{authority}.crt"}
        named = [
            w for kind, file in files.items() for w in (f"--tls-{kind}-file", certificates / file)
        ]
        tls = ["--tls-port", str(port), "--tls-replication", "yes", *named]
        return start(program, *FLAGS, *tls, *flags), port

    return start_secure


@either_way
@pytest.mark.parametrize(
    ("master_name", "replica_name", "authority", "diskless"),
    [
        ("server", "edwards", "ca", "yes"),
        ("bare", "bare", "ca", "no"),
        ("lone", "lone", "lone", "yes"),
    ],
    ids=["version 3", "version 1", "self-signed"],
)
def test_a_link_runs_over_tls(start_secure, pair, master_name, replica_name, authority, diskless):
    master, port = start_secure(pair[0], master_name, authority, "--repl-diskless-sync", diskless)
    replica, replica_port = start_secure(pair[1], replica_name, authority)
    fill(master, "early")
    follow(replica, port)
    catch_up(master, replica)
    assert f"port={replica_port}," in info(master)["slave0"]
    call(master, "CLIENT", "KILL", "TYPE", "replica")
    fill(master, "late")
    assert_same_contents(master, replica)
    assert replication.syncs(master) == (1, 1)


@pytest.mark.parametrize("name", ["lone", "client"], ids=["stranger", "for clients only"])
def test_we_follow_no_master_with_an_unfit_certificate(start_secure, name):
    master, port = start_secure(servers.redis(), name, "ca")
    replica, _ = start_secure(servers.slotwise(2), "bare", "ca")
    follow(replica, port)
    replication.wait_until(lambda: "certificate" in replica.log(), "it is refused", replica)
    assert (info(replica)["master_link_status"], replication.syncs(master)) == ("down", (0, 0))


def wait_for_halt(replica):
    """Returns the cause."""
    replication.wait_until(
        lambda: info(replica).get("master_link_halted") == "1", "it stops", replica
    )
    assert info(replica)["master_link_status"] == "down"
    assert "Replication has stopped" in replica.log()
    return info(replica)["master_link_error"]


@pytest.mark.parametrize("in_transaction", [False, True], ids=["alone", "in a transaction"])
def test_a_command_that_we_lack_stops_the_link_where_it_stands(start, in_transaction):
    master, replica = start(servers.valkey(), *FLAGS), start(servers.slotwise(4), *FLAGS)
    follow(replica, master.port)
    catch_up(master, replica)
    with master.client() as client:
        client.call("HSET", "user", "token", "value")
        if in_transaction:
            client.call("MULTI")
            client.call("SET", "beside", 1)
        client.call("HPEXPIREAT", "user", YEAR_2200_MILLIS, "FIELDS", 1, "token")
        if in_transaction:
            client.call("EXEC")
        client.call("SET", "after", 1)
    assert "hpexpireat" in wait_for_halt(replica).lower()
    assert [key.data for key in call(replica, "KEYS", "*").items] == [b"user"]


def test_a_value_that_we_lack_stops_the_link_and_leaves_the_old_data(start):
    master, replica = start(servers.valkey(), *FLAGS), start(servers.slotwise(4), *FLAGS)
    fill(master, "theirs")
    call(master, "HSETEX", "user:4711", "PXAT", YEAR_2200_MILLIS, "FIELDS", 1, "token", "value")
    call(replica, "SET", "old", 1)
    follow(replica, master.port)
    assert "user:4711" in wait_for_halt(replica)
    assert [key.data for key in call(replica, "KEYS", "*").items] == [b"old"]

    call(master, "HPERSIST", "user:4711", "FIELDS", 1, "token")
    follow(replica, master.port)
    assert_same_contents(master, replica)


def test_we_follow_redis_7_0_back_behind_a_deleted_entry(start):
    master, replica = start(servers.redis(), *FLAGS), start(servers.slotwise(4), *FLAGS)
    follow(replica, master.port)
    catch_up(master, replica)
    fill(master, "plain")
    for line in ["XADD s 1 f v", "XADD s 5 f v", "XDEL s 5", "XSETID s 2", "XADD s 3 f v"]:
        call(master, line.split())
    assert_same_contents(master, replica)


def test_we_take_valkeys_own_forms_of_writes_from_its_stream_and_its_log(start):
    logging = ["--appendonly", "yes", "--appendfsync", "always"]
    master = start(servers.valkey(), *FLAGS, *logging)
    replica = start(servers.slotwise(4), *FLAGS, *logging)
    follow(replica, master.port)
    catch_up(master, replica)
    fill(master, "plain")
    with master.client() as client:
        for line in VALKEYS_WRITES:
            client.call(line.split())
    assert_same_contents(master, replica)
    expected = replication.contents(master)
    for writer in (master, replica):
        writer.process.terminate()
        assert writer.process.wait() == 0
        reader = start(servers.slotwise(3), *logging, folder=writer.folder)
        holdings.assert_equal(expected, replication.contents(reader), f"a reader of {writer.name}")
