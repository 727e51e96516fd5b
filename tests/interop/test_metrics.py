"""Prometheus's parser reads `metrics-port`, and Debian's Redis exporter scrapes the data port."""

import pytest

from harness import servers
from harness.resp import request
from harness.scraping import exporter, get, scrape

any_shards = pytest.mark.parametrize("shards", [1, 4])

FORGERIES = [
    b'forged"} 1\nredis_forged 1\nslotwise_forged{a="',
    b"forged\r\nconnected_clients:777\r\nevicted_keys:777",
    b"forged\nevicted_keys:777",
    b"forged:count=777",
    b"forged,calls=777",
    b'forged"}\\',
    b"forged\xff\xfe",
]


def watched(start, shards, *flags):
    port = servers.free_port()
    return start(servers.slotwise(shards), "--metrics-port", str(port), *flags), port


def work(client):
    client.call("CONFIG", "SET", "slowlog-log-slower-than", 0, "latency-monitor-threshold", 1)
    client.call("MSET", [(f"key:{index}", "value") for index in range(20)])
    client.call("SETEX", "brief", 1000, "value")
    client.call("EVAL", "for i = 1, 2e6 do end", 0)
    lookups = [request("GET", "key:1"), request("GET", "none"), request("LPOP", "key:1")]
    assert [reply.is_error for reply in client.pipeline(lookups)] == [False, False, True]


def forge(client):
    """Puts each forgery wherever a client's text is kept, whether or not it is accepted there."""
    client.call("CONFIG", "SET", "slowlog-log-slower-than", 0)
    for text in FORGERIES:
        attempts = [
            request(text),
            request("CONFIG", text),
            request("SET", text, text),
            request("CLIENT", "SETNAME", text),
            request("CLIENT", "SETINFO", "lib-name", text),
            request("PUBLISH", text, text),
            request("EVAL", "return {err = ARGV[1]}", 0, text),
            request("EVAL", "return redis.error_reply(ARGV[1])", 0, text),
            request("EVAL", "error({err = ARGV[1] .. ' more'})", 0, text),
        ]
        assert list(client.pipeline(attempts))[-1].is_error


def test_a_hot_shard_shows(start):
    server, port = watched(start, 4)
    with server.client() as client:
        list(client.pipeline([request("SET", f"{{hot}}{i}", "v" * 100) for i in range(2000)]))
        page = scrape(port, until=lambda page: sum(page.values("slotwise_shard_keys")) == 2000)
    hot = page.values("slotwise_shard_keys").index(2000)
    memory = page.values("slotwise_shard_memory_bytes")
    assert memory[hot] > 200_000 > sum(memory) - memory[hot]
    assert sum(page.values("slotwise_shard_commands_total", shard=str(hot))) >= 2000
    assert page.values("slotwise_command_calls_total", command="set") == [2000]
    for name in ["slotwise_shard_load_ratio", "slotwise_shard_forwarded_ratio"]:
        assert [0 <= share <= 1 for share in page.values(name)] == [True] * 4
    assert get(port, "/health") == ("text/plain", "ok\n")


@any_shards
def test_the_exporter_scrapes_with_no_error(start, shards):
    server = start(servers.slotwise(shards), "--maxmemory", "64mb")
    flags = ["-export-client-list", "-include-config-metrics", "-include-system-metrics"]
    flags += ["-check-keys=key:1*", "-check-streams=log", "-count-keys=key:*", "-ping-on-connect"]
    with server.client() as client, exporter(server, *flags) as running:
        work(client)
        client.call("XADD", "log", "*", "field", "value")
        page = scrape(running.port)
        assert running.complaints() == []
    assert page.values("redis_exporter_last_scrape_error", err="") == [0]
    for name, labels, value in [
        ("redis_up", {}, 1),
        ("redis_db_keys", {"db": "db0"}, 22),
        ("redis_db_keys_expiring", {"db": "db0"}, 1),
        ("redis_keyspace_misses_total", {}, 1),
        ("redis_memory_max_bytes", {}, 64 << 20),
        ("redis_commands_total", {"cmd": "get"}, 2),
        ("redis_commands_failed_calls_total", {"cmd": "lpop"}, 1),
        ("redis_errors_total", {"err": "WRONGTYPE"}, 1),
        ("redis_keys_count", {}, 20),
        ("redis_stream_length", {}, 1),
    ]:
        assert page.values(name, **labels) == [value], name
    for name in ["redis_slowlog_length", "redis_memory_used_dataset_bytes"]:
        assert page.values(name)[0] > 0, name
    assert page.values("redis_latency_spike_duration_seconds", event_name="command")[0] > 0


@any_shards
def test_a_clients_text_forges_no_metric(start, shards):
    server, port = watched(start, shards)
    with server.client() as client, exporter(server) as running:
        forge(client)
        exported = scrape(running.port)
        own = scrape(port, until=lambda page: sum(page.values("slotwise_shard_keys")) > 0)
        assert running.complaints() == []
    assert "forged" not in own.text
    assert exported.values("redis_up") == [1]
    assert not any("forged" in name for name in exported.names())
    assert not any(sample.value == 777 for sample in exported.samples if "total" in sample.name)
    assert exported.values("redis_connected_clients")[0] < 777


def test_a_password_is_needed_by_the_exporter_and_not_on_the_metrics_port(start):
    server, port = watched(start, 2, "--requirepass", "sesame")
    with exporter(server) as running:
        assert scrape(running.port).values("redis_up") == [0]
    with exporter(server, "-redis.password=sesame") as running:
        assert scrape(running.port).values("redis_up") == [1]
        assert running.complaints() == []
    assert scrape(port).values("slotwise_healthy") == [1]
