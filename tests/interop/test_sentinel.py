"""Three real Sentinels fail a killed Slotwise master over."""

from contextlib import suppress

import pytest
import redis
from redis.sentinel import Sentinel

from harness import replication, servers, writers
from harness.replication import assert_same_contents, call, follow, info, wait_until
from harness.resp import PATIENCE_SECONDS

NAME = "group"
# Sentinel's own periods are of seconds. A busy machine must not put it into its tilt mode.
HASTE = "INFO-PERIOD 200 PUBLISH-PERIOD 200 PING-PERIOD 500 ASK-PERIOD 100 TILT-TRIGGER 60000"


@pytest.fixture
def start_configured(start, tmp_path):
    """Sentinel has each server write its file, and writes its own."""

    def start_configured(program, name, *flags, text="", **options):
        (folder := tmp_path / name).mkdir(exist_ok=True)
        if not (path := folder / "server.conf").exists():
            path.write_text(text)
        return start(program, *flags, folder=folder, file=path, **options)

    return start_configured


def view(sentinel):
    fields = call(sentinel, "SENTINEL", "MASTER", NAME).fields()
    return {name.decode(): value.data.decode() for name, value in fields.items()}


def knows_all(sentinel):
    replicas = [it.fields() for it in call(sentinel, "SENTINEL", "REPLICAS", NAME).items]
    states = [fields[b"master-link-status"].data for fields in replicas]
    return view(sentinel)["num-other-sentinels"] == "2" and states == [b"ok", b"ok"]


def set_patience(sentinels, millis):
    for sentinel in sentinels:
        call(sentinel, "SENTINEL", "SET", NAME, "down-after-milliseconds", millis)


def wait_amid_kills(condition, what, sentinels):
    """Sentinel disconnects the clients of a server whose role it changes."""

    def holds():
        with suppress(ConnectionError, redis.ConnectionError):
            return condition()

    wait_until(holds, what, *sentinels)


def dismiss(sentinels, members):
    for sentinel in sentinels:
        sentinel.process.kill()

    def are_gone():
        return not any(b"name=sentinel" in call(it, "CLIENT", "LIST").data for it in members)

    wait_amid_kills(are_gone, "the Sentinels have gone", sentinels)


def test_a_killed_master_is_replaced_and_comes_back_as_a_replica(start_configured):
    def start_member(shards, *flags, **options):
        program = servers.slotwise(shards)
        return start_configured(program, f"{shards}", *replication.FLAGS, *flags, **options)

    master, heir = start_member(4), start_member(3)
    other = start_member(1, "--replica-priority", "0")
    writers.prepare(master, 0)
    with writers.Writers(master, "sentinel") as busy:
        for replica in (heir, other):
            follow(replica, master.port)
            replication.wait_for_link(replica)
        busy.wait()

    text = f"sentinel monitor {NAME} 127.0.0.1 {master.port} 2\n"
    text += f"sentinel failover-timeout {NAME} 3000\n"
    sentinels = [start_configured(servers.sentinel(), name, text=text) for name in "abc"]
    for sentinel in sentinels:
        call(sentinel, "SENTINEL", "DEBUG", HASTE.split())
    wait_until(lambda: all(map(knows_all, sentinels)), "they know each other", *sentinels)
    places = [("127.0.0.1", sentinel.port) for sentinel in sentinels]
    client = Sentinel(places, socket_timeout=PATIENCE_SECONDS).master_for(NAME)
    assert client.pipeline(transaction=False).set("before", 1).wait(2, 0).execute() == [True, 2]

    master.process.kill()
    master.process.wait()
    # Only now, so that a slow machine causes no failover of its own.
    set_patience(sentinels, 1000)
    wait_amid_kills(lambda: info(heir)["role"] == "master", "the heir is promoted", sentinels)
    set_patience(sentinels, PATIENCE_SECONDS * 1000)
    wait_amid_kills(lambda: client.set("after", 1), "the client has followed", sentinels)

    def follows_heir(server):
        return info(server).get("master_port") == str(heir.port)

    returned = start_member(4, port=master.port)
    wait_amid_kills(lambda: all(map(follows_heir, [other, returned])), "both follow", sentinels)
    wait_until(lambda: {view(it)["port"] for it in sentinels} == {str(heir.port)}, "all agree")
    dismiss(sentinels, [heir, other, returned])
    assert_same_contents(heir, other, returned)
    assert call(returned, "EXISTS", "before", "after").data == b"2"
    assert f"replicaof 127.0.0.1 {heir.port}" in (returned.folder / "server.conf").read_text()
    assert "replicaof" not in (heir.folder / "server.conf").read_text()
