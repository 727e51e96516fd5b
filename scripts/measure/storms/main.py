"""Puts a server under a bounded load, checks its answers, and reports the slowest command that a
probe saw meanwhile. It starts its own server unless it is given --port. A failed check ends it with
status 1."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import ExitStack
from pathlib import Path

from measure import binaries, servers
from measure.program import real, say, whole
from measure.storms import eviction, expiry, transactions, writes
from measure.storms.load import MIN_VALUE_BYTES, Load, connected

_LIMITS_NOTE = (
    "With --port, the limits given here are those that the server is expected to have already, and "
    "it must be empty."
)


def main() -> None:
    parser = _parser()
    options = parser.parse_args()
    is_own = options.port is None
    if not is_own and (options.binary or options.shards or options.set):
        parser.error("--binary, --shards and --set are for a server of its own, not with --port")
    with ExitStack() as stack:
        port = options.port
        if is_own:
            binary = binaries.slotwise(options.binary)
            port = stack.enter_context(servers.running(binary, _settings(options))).port
        load = stack.enter_context(
            connected(port, options.connections, options.value_bytes, cleans_up=not is_own)
        )
        say(f"{options.storm} on 127.0.0.1:{port}, with keys under {load.prefix.decode()}")
        outcome = _run(load, options)
    print(f"passed: {outcome}\nslowest probe: {load.slowest_seconds * 1000:.2f} ms")


def _run(load: Load, options: Namespace) -> str:
    keys, seconds = options.keys, options.seconds
    match options.storm:
        case "writes":
            return writes.storm(load, keys, options.preload, seconds)
        case "expiry":
            return expiry.storm(load, keys, seconds, options.tolerance)
        case "transactions":
            return transactions.storm(load, keys, seconds)
        case _:
            return eviction.storm(load, keys, seconds, _limits(options), options.rate)


def _settings(options: Namespace) -> dict[str, str]:
    settings = _limits(options).settings() if "keys_limit" in options else {}
    if options.shards:
        settings["shards"] = str(options.shards)
    return settings | dict(options.set)


def _limits(options: Namespace) -> eviction.Limits:
    usual = 0 if options.maxmemory else max(options.keys // 10, 1)
    return eviction.Limits(options.keys_limit or usual, options.maxmemory, options.eviction_ratio)


def _parser() -> ArgumentParser:
    parser = ArgumentParser(prog="scripts/storm", description=__doc__)
    storms = parser.add_subparsers(dest="storm", required=True)

    def storm(name: str, promise: str, keys: int, seconds: int) -> ArgumentParser:
        subparser = storms.add_parser(name, help=promise, description=f"Checks that {promise}.")
        bounds = whole(2, 10_000) if name == "transactions" else whole(1)
        add = subparser.add_argument
        add("--keys", type=bounds, default=keys, help="the most to write (%(default)s)")
        add("--seconds", type=real(0.01, 86_400), default=seconds, help="most load (%(default)s)")
        _add_common(subparser)
        return subparser

    add = storm("writes", "every acknowledged write reads back", 1_000_000, 60).add_argument
    add("--preload", type=whole(0), default=0, help="report the first keys apart from the rest")
    expiring = storm("expiry", "keys go at their deadlines, read or not", 100_000, 60)
    expiring.epilog = "It counts keys with DBSIZE, so no other client may add or remove any."
    add = expiring.add_argument
    add("--tolerance", type=whole(0, 10_000), default=5, help="in milliseconds (%(default)s)")
    evicting = storm("eviction", "the server keeps to its limits and refuses nothing", 500_000, 60)
    _add_limits(evicting, keys_limit=None, ratio=0, rate=None)
    sawing = storm("sawtooth", "a slow stream of keys climbs to 100 and falls by 40%%", 10**6, 120)
    sawing.description = "Eviction at a pace that a graph can follow."
    _add_limits(sawing, keys_limit=100, ratio=0.4, rate=2)
    storm("transactions", "concurrent transfers across shards keep their total", 100, 10)
    return parser


def _add_common(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--connections", type=whole(1, 500), default=4, help="that carry the load (%(default)s)")
    add("--value-bytes", type=whole(MIN_VALUE_BYTES, 1 << 24), default=32, help="(%(default)s)")
    add("--port", type=whole(1, 65535), help="use the server on this port of 127.0.0.1")
    add("--binary", type=Path, help="the server to start, instead of a release build")
    add("--shards", type=whole(1, 256), help="of the server that it starts")
    add(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="another setting of the server that it starts",
    )


def _add_limits(
    parser: ArgumentParser, keys_limit: int | None, ratio: float, rate: float | None
) -> None:
    parser.epilog = _LIMITS_NOTE
    add = parser.add_argument
    usual = keys_limit or "a tenth of --keys, unless there is --maxmemory"
    add("--keys-limit", type=whole(1), default=keys_limit, help=f"({usual})")
    add("--maxmemory", type=whole(1 << 20, 1 << 50), default=0, help="in bytes, 1 MiB or more")
    add("--eviction-ratio", type=real(0, 1), default=ratio, help="(%(default)s)")
    add(
        "--rate", type=real(0.01, 1e9), default=rate, help=f"writes a second ({rate or 'no limit'})"
    )


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not name or not equals:
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    if name in servers.OWN_SETTINGS:
        raise ArgumentTypeError(f"{name} is chosen by this program")
    return name, value
