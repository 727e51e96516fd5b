"""Runs redis-benchmark against Slotwise and the installed peers in turn, and writes a table and a
chart of throughput, latency and CPU per command. It starts and stops every server itself."""

import json
from argparse import ArgumentParser, Namespace
from datetime import date
from pathlib import Path

from measure import binaries
from measure.benchmark import machine
from measure.benchmark.chart import chart
from measure.benchmark.results import Contender, Results
from measure.benchmark.rounds import Runner
from measure.benchmark.suites import suites
from measure.benchmark.table import report, table
from measure.program import Failure, real, say, whole

_PEERS = {
    "Redis": "install the redis-server package",
    "Valkey": "scripts/interop installs it",
}


def main() -> None:
    options = _parser().parse_args()
    known = suites(options.keys)
    chosen = known if "all" in options.suite else {name: known[name] for name in options.suite}
    cases = [case for suite in chosen.values() for case in suite.cases]
    placement = machine.place(options.pin, options.server_cpus)
    machine.allow_connections(max(case.connections for case in cases))
    tool = binaries.find("redis-benchmark", options.redis_benchmark)
    if tool is None:
        raise Failure("redis-benchmark is missing: install redis-tools, or use --redis-benchmark")
    peers = [] if options.no_peers else _peers(options)
    options.output.mkdir(parents=True, exist_ok=True)
    binary = binaries.slotwise(options.binary)
    contenders = [_slotwise(binary, count) for count in _shard_counts(options, placement)] + peers
    runs = len(cases) * len(contenders) * options.rounds
    runner = Runner(
        tool, contenders, placement, options.rounds, options.scale, options.client_threads, runs
    )
    setting, results = _setting(runner, binary), {}
    for name, suite in chosen.items():
        results[name] = runner.run(suite)
        _write(options.output, setting, results)
        print(f"\n{suite.title}\n\n{table(results[name])}\n", flush=True)
    say(f"The report, its charts and the raw figures are in {options.output}")


def _parser() -> ArgumentParser:
    parser = ArgumentParser(prog="scripts/bench", description=__doc__)
    add = parser.add_argument
    known = suites(1_000_000)
    add(
        "--suite",
        nargs="+",
        choices=[*known, "all"],
        default=["pipelines"],
        metavar="NAME",
        help="; ".join(f"{name}: {suite.title}" for name, suite in known.items())
        + "; or all (default: pipelines)",
    )
    counts = parser.add_mutually_exclusive_group().add_argument
    counts("--shards", nargs="+", type=whole(1, 256), metavar="N", help="default: one a server CPU")
    counts("--sweep", action="store_true", help="try 1, 2, 4 ... shards, up to the server's CPUs")
    add("--pin", action="store_true", help="give the server half of the CPUs, the client the rest")
    add("--server-cpus", type=whole(1), metavar="N", help="pin, and give the server this many")
    add(
        "--client-threads",
        type=whole(1, 256),
        default=1,
        metavar="N",
        help="to saturate several shards; above 1 the tool times runs in quarters of a second, "
        "so raise --scale too",
    )
    add("--rounds", type=whole(1, 1000), default=3, metavar="N", help="default: 3")
    add("--scale", type=real(0.0001, 1000), default=1.0, help="multiplies the length of each run")
    add("--keys", type=whole(1), default=1_000_000, metavar="N", help="default: a million")
    output = binaries.ROOT / "target/bench"
    add("--output", type=Path, default=output, metavar="FOLDER", help="default: target/bench")
    add("--binary", type=Path, metavar="PATH", help="Slotwise, instead of a release build")
    for name in ("redis-server", "valkey-server", "redis-benchmark"):
        add(f"--{name}", type=Path, metavar="PATH", help="default: an installed one")
    add("--no-peers", action="store_true", help="measure Slotwise alone")
    return parser


def _peers(options: Namespace) -> list[Contender]:
    peers = []
    for name, cure in _PEERS.items():
        program = f"{name.lower()}-server"
        if binary := binaries.find(program, getattr(options, program.replace("-", "_"))):
            peers.append(Contender(f"{name} {binaries.version(binary)}", binary, {}, is_peer=True))
        else:
            say(f"{program} is missing, so {name} is left out: {cure}, or use --{program}")
    return peers


def _slotwise(binary: Path, shards: int) -> Contender:
    name = f"Slotwise, {shards} shard{'s' * (shards > 1)}"
    return Contender(name, binary, {"shards": str(shards)}, is_peer=False)


def _shard_counts(options: Namespace, placement: machine.Placement) -> list[int]:
    most = min(len(placement.server), 256)
    powers = [1 << power for power in range(most.bit_length())] if options.sweep else []
    return sorted(set(options.shards or [*powers, most]))


def _setting(runner: Runner, binary: Path) -> dict[str, str]:
    versions = [f"Slotwise {binaries.version(binary)}"]
    versions += [each.name for each in runner.contenders if each.is_peer]
    versions.append(f"{runner.tool.name} {binaries.version(runner.tool)}")
    method = f"rounds: {runner.rounds}, scale: {runner.scale:g}"
    return {
        "machine": machine.describe(),
        "versions": ", ".join(versions),
        "method": f"{method}, client threads: {runner.client_threads}, {runner.placement}",
        "date": date.today().isoformat(),
    }


def _write(folder: Path, setting: dict[str, str], results: dict[str, Results]) -> None:
    samples = [
        {"suite": suite, "case": case, "server": server, "round": number, **sample._asdict()}
        for suite, each in results.items()
        for case, servers in each.samples.items()
        for server, rounds in servers.items()
        for number, sample in enumerate(rounds, 1)
    ]
    files = {
        "results.json": json.dumps({**setting, "samples": samples}, indent=1) + "\n",
        "results.md": report(setting, results),
    }
    notes = [setting["machine"], f"Medians; {setting['method']}"]
    files |= {f"{name}.svg": chart(each, notes) for name, each in results.items()}
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
