"""Transfers between accounts on any shards keep their total, at every moment that can be seen.

In each wave every connection has under way one transfer that relies on WATCH, many that add and
subtract, and audits between them. In the end each balance must be what the commits add up to.
"""

import random
import time
from collections import Counter
from typing import NamedTuple

from measure.program import Failure
from measure.resp import OK, Connection, Reply, describe, request
from measure.storms.load import Load

_OPENING_BALANCE = 1000
_TRANSFERS_PER_AUDIT, _AUDITS_PER_WAVE = 5, 4
_QUEUED = b"+QUEUED\r\n"


class Transfer(NamedTuple):
    source: bytes
    target: bytes
    amount: int
    is_watched: bool = False


class Bank:
    def __init__(self, accounts: list[bytes]) -> None:
        self.accounts = accounts
        self.ledger = dict.fromkeys(accounts, _OPENING_BALANCE)
        self.tally: Counter[str] = Counter()
        self._audit = request("MGET", *accounts)
        self._random = random.Random(1)

    def wave(self, connections: list[Connection]) -> None:
        plans = [self._plan(connection) for connection in connections]
        for connection, (_, pipeline) in zip(connections, plans, strict=True):
            connection.send(pipeline)
        for connection, (steps, _) in zip(connections, plans, strict=True):
            for step in steps:
                if step is None:
                    self._check_total(connection.read())
                else:
                    self._settle(connection, step)

    def _plan(self, connection: Connection) -> tuple[list[Transfer | None], bytes]:
        """A step that is `None` is an audit."""
        source, target, amount, _ = self._draw()
        connection.call("WATCH", source, target)
        has, other_has = _balances(connection.call("MGET", source, target), 2)
        steps: list[Transfer | None] = [Transfer(source, target, amount, is_watched=True)]
        writes = request("SET", source, has - amount) + request("SET", target, other_has + amount)
        requests = [_transaction(writes)]
        for _audit in range(_AUDITS_PER_WAVE):
            transfers = [self._draw() for _ in range(_TRANSFERS_PER_AUDIT)]
            steps += [*transfers, None]
            requests += [*map(_blind, transfers), self._audit]
        return steps, b"".join(requests)

    def _draw(self) -> Transfer:
        source, target = self._random.sample(self.accounts, 2)
        return Transfer(source, target, self._random.randint(1, 100))

    def _settle(self, connection: Connection, transfer: Transfer) -> None:
        if mismatch := connection.compare([OK, _QUEUED, _QUEUED]):
            raise Failure(f"queueing a transfer got {describe(mismatch.reply)}")
        reply = connection.read()
        if reply is None and transfer.is_watched:
            self.tally["conflicts"] += 1
            return
        kind = bytes if transfer.is_watched else int
        if not isinstance(reply, list) or [type(each) for each in reply] != [kind, kind]:
            raise Failure(f"EXEC got {describe(reply)}")
        self.ledger[transfer.source] -= transfer.amount
        self.ledger[transfer.target] += transfer.amount
        self.tally["transfers"] += 1

    def _check_total(self, reply: Reply) -> None:
        total = sum(_balances(reply, len(self.accounts)))
        if total != (expected := _OPENING_BALANCE * len(self.accounts)):
            raise Failure(f"the accounts hold {total:,} in total instead of {expected:,}")
        self.tally["audits"] += 1


def storm(load: Load, keys: int, seconds: float) -> str:
    bank, load.key_bound = Bank([load.key(number) for number in range(keys)]), keys
    load.control.call("MSET", *(word for key in bank.accounts for word in (key, _OPENING_BALANCE)))
    with load.phase("transferring"):
        until = time.monotonic() + seconds
        bank.wave(load.connections)
        while time.monotonic() < until:
            bank.wave(load.connections)
    balances = _balances(load.control.call("MGET", *bank.accounts), keys)
    for (key, expected), balance in zip(bank.ledger.items(), balances, strict=True):
        if balance != expected:
            raise Failure(f"{key.decode()} holds {balance}, but its transfers add to {expected}")
    return (
        f"{bank.tally['transfers']:,} transfers kept their total in {bank.tally['audits']:,} "
        f"audits; WATCH turned back {bank.tally['conflicts']:,} more"
    )


def _blind(transfer: Transfer) -> bytes:
    source, target, amount, _ = transfer
    return _transaction(request("DECRBY", source, amount) + request("INCRBY", target, amount))


def _transaction(requests: bytes) -> bytes:
    return request("MULTI") + requests + request("EXEC")


def _balances(reply: Reply, count: int) -> list[int]:
    if not isinstance(reply, list) or len(reply) != count:
        raise Failure(f"MGET of the accounts got {describe(reply)}")
    balances = []
    for value in reply:
        if not isinstance(value, bytes) or not value.removeprefix(b"-").isdigit():
            raise Failure(f"an account holds {describe(value)} instead of a balance")
        balances.append(int(value))
    return balances
