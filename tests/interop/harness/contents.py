"""How to read all that a server holds through ordinary commands, whatever its encodings."""

from collections.abc import Iterator

from harness.resp import Client, Request, request

DATABASES = 16


def survey(client: Client, with_encodings: bool) -> list[Request]:
    """Requests whose replies, taken together, tell every key's type, value and deadline.

    It leaves the client in the last database.
    """
    requests = []
    for database in range(DATABASES):
        client.call("SELECT", database)
        requests += [request("SELECT", database), request("DBSIZE"), request("KEYS", "*")]
        keys = sorted(set(scan_keys(client)))
        types = list(client.pipeline([request("TYPE", key) for key in keys]))
        for key, kind in zip(keys, types, strict=True):
            requests += [value_request(key, kind.data), request("PEXPIRETIME", key)]
        requests += [request("OBJECT", "ENCODING", key) for key in keys if with_encodings]
    return requests


def scan_keys(client: Client) -> Iterator[bytes]:
    cursor = b"0"
    while True:
        next_cursor, keys = client.call("SCAN", cursor, "COUNT", 100).items
        yield from (key.data for key in keys.items)
        if (cursor := next_cursor.data) == b"0":
            return


def value_request(key: bytes, kind: bytes) -> Request:
    return {
        b"string": request("GET", key),
        b"list": request("LRANGE", key, 0, -1),
        b"hash": request("HGETALL", key),
        b"set": request("SMEMBERS", key),
        b"zset": request("ZRANGE", key, 0, -1, "WITHSCORES"),
        b"stream": request("XINFO", "STREAM", key, "FULL", "COUNT", 0),
    }[kind]
