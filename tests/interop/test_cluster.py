"""Slotwise is a node among Redis's and Valkey's, and Redis's tools manage its clusters."""

import re
from contextlib import ExitStack

import pytest
from redis.cluster import RedisCluster

from harness import servers
from harness.cluster import Node, form, hand_over, manage, settle, wait_to_know
from harness.replication import call, catch_up, wait_until
from harness.resp import request

KEYS = {f"key:{index}": str(index) for index in range(2000)}
MAKES = {
    "s": lambda: servers.slotwise(1),
    "S": lambda: servers.slotwise(3),
    "R": servers.redis,
    "V": servers.valkey,
}


@pytest.fixture
def launch():
    """Starts a node for each letter of `MAKES`."""
    with ExitStack() as stack:
        yield lambda letters, *flags, **options: [
            stack.enter_context(Node(MAKES[letter](), *flags, **options)) for letter in letters
        ]


def connect(node):
    return RedisCluster("127.0.0.1", node.port, decode_responses=True)


def fill(node):
    with connect(node) as client:
        client.mset_nonatomic(KEYS)


def assert_filled(node):
    with connect(node) as client:
        assert client.mget_nonatomic(list(KEYS)) == list(KEYS.values())


def key_count(node):
    return int(call(node, "DBSIZE").data)


@pytest.mark.parametrize("makes", ["sSsSsSS", "RSRsRSs"])
def test_redis_cli_manages_a_cluster_through_its_life(launch, makes):
    # A master that gives away its last slot would become a replica, in the midst of `del-node`.
    *nodes, new = launch(makes, "--cluster-allow-replica-migration", "no")
    entry = nodes[1].address
    manage("create", *(node.address for node in nodes), "--cluster-replicas", 1)
    settle(nodes)
    fill(nodes[0])
    assert "All 16384 slots covered" in manage("check", entry)

    manage("add-node", new.address, entry)
    settle([*nodes, new])
    move = ["--cluster-from", "all", "--cluster-to", new.id, "--cluster-slots", 60]
    manage("reshard", entry, *move)
    assert key_count(new) > 0
    settle([*nodes, new])
    manage("rebalance", entry, "--cluster-weight", f"{new.id}=0", "--cluster-threshold", 0.001)
    assert key_count(new) == 0
    settle([*nodes, new])
    manage("del-node", entry, new.id)
    assert list(new.view()) == [new.id]
    assert all(new.id not in node.view() for node in nodes)
    report = manage("check", entry)
    assert "All nodes agree" in report
    assert f"{len(KEYS)} keys in 3 masters" in report
    assert_filled(nodes[0])


@pytest.mark.parametrize("makes", ["RSRsR", "VsVS"])
def test_each_make_hands_over_to_the_other_and_replaces_it_when_it_dies(launch, makes):
    nodes = launch(makes, "--cluster-replica-validity-factor", "0")
    masters, replicas = nodes[:3], nodes[3:]
    pairs = dict(zip(replicas, masters, strict=False))
    form(masters, pairs)
    fill(masters[0])
    for heir, master in [*pairs.items(), *((old, new) for new, old in pairs.items())]:
        hand_over(master, heir)
        settle(nodes)
    assert_filled(masters[0])

    for node in nodes:
        call(node, "CONFIG", "SET", "cluster-node-timeout", 1500)
    for heir, master in pairs.items():
        catch_up(master, heir)
        master.kill()
        nodes.remove(master)
        wait_until(heir.is_master, "a replica was elected", *nodes)
        settle(nodes)
    assert_filled(nodes[0])


def test_a_node_changes_its_make_in_place_and_keeps_its_identity(launch):
    node, peer = launch("RR", "--cluster-announce-hostname", "node.example")
    form([node, peer])
    fill(node)
    for make in "SR":
        call(node, "SAVE")
        node.kill()
        (successor,) = launch(make, folder=node.folder, ports=(node.port, node.bus_port))
        assert successor.id == node.id
        node = successor
        settle([node, peer])
        assert node.view()[peer.id][0] == f"{peer.address}@{peer.bus_port},node.example"
        assert_filled(peer)


@pytest.mark.parametrize("make", "RV")
def test_messages_cross_between_makes(launch, make):
    ours, theirs = launch("s" + make)
    form([theirs], {ours: theirs})
    for source, target in [(ours, theirs), (theirs, ours)]:
        with target.client() as listener:
            listener.call("SUBSCRIBE", "news")
            listener.call("SSUBSCRIBE", "local")
            call(source, "PUBLISH", "news", "x" * 100_000)
            assert listener.read().items[2].data == b"x" * 100_000
            with source.client() as client:
                client.call("SPUBLISH", "local", "y")
            assert listener.read().items[2].data == b"y"
    # Redis 7.0 warns of each extension that it does not know.
    assert theirs.log().count("unknown extension") < 10


def test_the_bus_speaks_tls_with_redis(launch, certificates):
    files = {"cert": "bare.crt", "key": "bare.key", "ca-cert": "ca.crt"}
    flags = ["--tls-cluster", "yes", "--tls-replication", "yes", "--tls-auth-clients", "no"]
    for kind, name in files.items():
        flags += [f"--tls-{kind}-file", str(certificates / name)]
    ports = [servers.free_port() for _ in range(2)]
    makes = zip("RS", ports, strict=True)
    theirs, ours = (launch(make, *flags, "--tls-port", str(port))[0] for make, port in makes)
    call(theirs, "CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    call(ours, "CLUSTER", "MEET", "127.0.0.1", ports[0], theirs.bus_port)
    wait_to_know(ours, theirs)
    call(ours, "CLUSTER", "REPLICATE", theirs.id)
    settle([theirs, ours])
    hand_over(theirs, ours)
    settle([theirs, ours])
    # A client without TLS is sent to the port without it.
    with theirs.client() as client:
        (reply,) = client.pipeline([request("GET", "foo")])
    assert reply.data.decode() == f"MOVED 12182 {ours.address}"


SCRIPT = """
    SLOTS; INFO; LINKS; MYID; NODES; ADDSLOTS 1 x; ADDSLOTS 1 1; ADDSLOTS 16384; DELSLOTS 1
    ADDSLOTS 1 2 3 7; ADDSLOTS 9 3; ADDSLOTSRANGE 10 20 30; ADDSLOTSRANGE 20 10
    ADDSLOTSRANGE 10 20 15 25; ADDSLOTSRANGE 10 20 16383 16383; DELSLOTSRANGE 12 13 19 21
    DELSLOTSRANGE 12 13; DELSLOTS 2; SLOTS; SHARDS; NODES; SET-CONFIG-EPOCH x; SET-CONFIG-EPOCH -1
    SET-CONFIG-EPOCH 5; SET-CONFIG-EPOCH 6; BUMPEPOCH; INFO; MEET 1.2.3 7; MEET 127.0.0.1 x
    MEET 127.0.0.1 7 x; MEET 127.0.0.1 0; MEET 127.0.0.1 60000; MEET 127.0.0.1 1 2 3; FORGET ME
    FORGET NOBODY; REPLICATE ME; REPLICATE x; REPLICAS ME; SLAVES x; COUNT-FAILURE-REPORTS ME
    COUNT-FAILURE-REPORTS x; FAILOVER; FAILOVER soon; FAILOVER FORCE now; SETSLOT x STABLE
    SETSLOT 1 odd; SETSLOT 1 STABLE now; SETSLOT 1 NODE; SETSLOT 1 NODE x; SETSLOT 2 MIGRATING ME
    SETSLOT 1 MIGRATING x; SETSLOT 1 IMPORTING ME; SETSLOT 2 IMPORTING x; SETSLOT 1 MIGRATING ME
    SETSLOT 2 IMPORTING ME; SETSLOT 4 IMPORTING ME; NODES; SETSLOT 1 STABLE; SETSLOT 2 NODE ME
    ADDSLOTS 4; NODES; SAVECONFIG; FLUSHSLOTS; SHARDS; RESET odd; RESET HARD now; RESET; INFO
    RESET HARD; INFO
"""


@pytest.mark.parametrize("protocol", [2, 3])
def test_a_lone_node_answers_as_a_real_one(launch, protocol):
    lines = [line.strip() for line in re.split("[;\n]", SCRIPT) if line.strip()]

    def transcript(node):
        names = {"ME": node.id, "NOBODY": "0" * 40}
        sent = [request("CLUSTER", [names.get(it, it) for it in line.split()]) for line in lines]
        with node.client(protocol) as client:
            texts = [str(next(client.pipeline([one]))) for one in sent]
        own = {node.id: "ME", str(node.port): "PORT", str(node.bus_port): "BUS"}
        # Redis counts the masters only once it has run for two seconds.
        texts = [re.sub(r"cluster_size:\d", "", text) for text in texts]
        return [re.sub("|".join(own), lambda match: own[match[0]], text) for text in texts]

    ours, *real = map(transcript, launch("SRV"))
    # Redis 7.2 lies between these two.
    differences = [row for row in zip(lines, ours, *real, strict=True) if row[1] not in row[2:]]
    assert not differences
