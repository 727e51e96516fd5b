"""redis-py, in both protocols."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
from redis.exceptions import LockNotOwnedError, ResponseError, WatchError

from clients.workers import wait_until
from harness.resp import PATIENCE_SECONDS

# Of four shards, each has one of these.
KEYS = ["a", "b", "c", "d"]


@pytest.fixture(params=[2, 3], ids="RESP{}".format)
def options(request):
    return {"protocol": request.param, "decode_responses": True, "socket_timeout": PATIENCE_SECONDS}


@pytest.fixture
def client(url, options):
    with redis.Redis.from_url(url, **options) as client:
        client.flushall()
        yield client


def in_threads(work):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))


def next_message(subscriber):
    message = subscriber.get_message(timeout=PATIENCE_SECONDS)
    return message["type"], message["channel"], message["data"]


@pytest.mark.parametrize("transaction", [False, True])
def test_a_pipeline_replies_in_order_around_an_error(client, transaction):
    pipeline = client.pipeline(transaction)
    for number in range(500):
        pipeline.incrby(f"key:{number}", number)
    pipeline.lpush("key:0", "x").mget([f"key:{number}" for number in range(500)])
    *sums, error, values = pipeline.execute(raise_on_error=False)
    assert sums == list(map(int, values)) == list(range(500))
    assert isinstance(error, ResponseError)
    assert "WRONGTYPE" in str(error)


def test_a_watched_key_that_changes_fails_the_transaction(client):
    with client.pipeline() as pipeline:
        pipeline.watch("a", "b")
        client.set("b", "other")
        pipeline.multi()
        with pytest.raises(WatchError):
            pipeline.set("c", "mine").execute()
    assert client.mget("b", "c") == ["other", None]


def test_optimistic_transfers_lose_nothing(client):
    client.mset(dict.fromkeys(KEYS, 1000))

    def transfer(thread):
        source, target = KEYS[thread], KEYS[(thread + 1) % 4]

        def attempt(pipeline):
            balances = dict(zip(KEYS, map(int, pipeline.mget(KEYS)), strict=True))
            assert sum(balances.values()) == 4000
            pipeline.multi()
            pipeline.set(source, balances[source] - thread).set(target, balances[target] + thread)

        for _ in range(25):
            client.transaction(attempt, source, target)

    in_threads(transfer)
    assert client.mget(KEYS) == ["1075", "975", "975", "975"]


def test_a_lock_admits_one_holder_at_a_time(client):
    def increment(_):
        for _ in range(15):
            with client.lock("lock", sleep=0.001, blocking_timeout=PATIENCE_SECONDS):
                client.set("count", int(client.get("count") or 0) + 1)

    in_threads(increment)
    assert client.mget("count", "lock") == ["60", None]


def test_a_lock_can_be_extended_and_is_lost_when_it_expires(client):
    brief, lasting = client.lock("lock", timeout=0.02), client.lock("lock", timeout=100, sleep=0.01)
    assert brief.acquire()
    assert lasting.acquire(blocking_timeout=PATIENCE_SECONDS)
    with pytest.raises(LockNotOwnedError):
        brief.release()
    assert lasting.extend(1000)
    assert 1000 < client.ttl("lock") <= 1100


def test_a_script_is_loaded_again_after_a_flush(client):
    script = client.register_script("return redis.call('INCRBY', KEYS[1] .. ':computed', ARGV[1])")
    assert script(["a"], [2]) == 2
    client.script_flush()
    pipeline = client.pipeline()
    assert script(["a"], [3], pipeline).get("a:computed").execute() == [5, "5"]


def test_replies_have_their_protocols_types(client, options):
    client.hset("hash", mapping={"field": "value"})
    client.sadd("set", "x", "y")
    client.zadd("ranks", {"low": 1.5, "high": float("inf")})
    assert client.hgetall("hash") == {"field": "value"}
    assert client.smembers("set") == {"x", "y"}
    pair = list if options["protocol"] == 3 else tuple
    ranks = [pair(["low", 1.5]), pair(["high", float("inf")])]
    assert client.zrange("ranks", 0, -1, withscores=True) == ranks
    assert client.zmscore("ranks", ["low", "none"]) == [1.5, None]
    assert set(client.scan_iter(count=1)) == {"hash", "set", "ranks"}
    assert client.info("keyspace")["db0"]["keys"] == 3
    assert int(client.client_info()["resp"]) == options["protocol"]


def test_a_subscriber_gets_messages_in_order_until_it_leaves(client):
    with client.pubsub() as subscriber:
        subscriber.subscribe("news")
        subscriber.psubscribe("log.*")
        assert next_message(subscriber) == ("subscribe", "news", 1)
        assert next_message(subscriber) == ("psubscribe", "log.*", 2)
        sent = [
            ("pmessage", f"log.{number}", str(number)) if number % 2 else ("message", "news", "n")
            for number in range(100)
        ]
        pipeline = client.pipeline(transaction=False)
        for _, channel, text in sent:
            pipeline.publish(channel, text)
        assert pipeline.execute() == [1] * 100
        assert [next_message(subscriber) for _ in sent] == sent
        subscriber.unsubscribe("news")
        assert next_message(subscriber) == ("unsubscribe", "news", 1)
        assert client.publish("news", "late") == 0
    wait_until(lambda: client.pubsub_numpat() == 0)


def test_asyncio_consumers_share_a_list(client, url, options):
    async def consume(connection):
        return [int((await connection.blpop(KEYS))[1]) for _ in range(10)]

    async def produce(connection):
        for number in range(40):
            await connection.rpush(KEYS[number % 4], number)
        return []

    async def run():
        async with redis.asyncio.Redis.from_url(url, **options) as connection:
            return await asyncio.gather(*(role(connection) for role in [*[consume] * 4, produce]))

    assert sorted(number for taken in asyncio.run(run()) for number in taken) == list(range(40))
    assert client.exists(*KEYS) == 0
