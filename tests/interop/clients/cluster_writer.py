"""Keeps writing through redis-py's cluster client. `node/cluster-writer.js` does the same.

Its arguments are a port and the names of lists. In each round it adds the round's number to every
list, and makes a new key beside each. It prints the number once all that is acknowledged. After an
error it prints that, and does the round again. It stops when its input ends.
"""

import select
import sys

from redis.cluster import RedisCluster
from redis.exceptions import RedisClusterException, RedisError

PUSH = "return redis.call('rpush', KEYS[1], ARGV[1])"


def write_round(client: RedisCluster, lists: list[str], number: int) -> None:
    pipeline = client.pipeline()  # type: ignore[no-untyped-call]
    for name in lists:
        pipeline.set(f"{name}:{number}", number)
    for name in lists[::3]:
        pipeline.rpush(name, number)
    pipeline.execute()
    for name in lists[1::3]:
        client.rpush(name, number)
    for name in lists[2::3]:
        client.eval(PUSH, 1, name, number)


def main(port: str, *lists: str) -> None:
    client, number, pause = RedisCluster("127.0.0.1", int(port)), 0, 0.0
    while not select.select([sys.stdin], [], [], pause)[0]:
        try:
            write_round(client, list(lists), number)
            print(number, flush=True)
            number, pause = number + 1, 0.0
        except (RedisError, RedisClusterException) as error:
            print(f"error {error!r}", flush=True)
            pause = 0.1


if __name__ == "__main__":
    main(*sys.argv[1:])
