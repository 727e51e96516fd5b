"""The report in Markdown."""

from collections.abc import Mapping

from measure.benchmark.results import Results, Row

_LEGEND = """\
Each figure is the median of the rounds. Latency is that of a whole pipeline. A ratio compares
Slotwise with the better peer in that column, and above 1 Slotwise is ahead. *Busy* is the CPUs that
the server used: where it is well below its number of shards, the client set the pace, and CPU per
command says more than commands per second."""

_HEADER = """\
| Case | Server | Commands/s | Ratio | p50 ms | p99 ms | CPU ns/command | Ratio | Busy |
|---|---|--:|--:|--:|--:|--:|--:|--:|"""


def report(setting: Mapping[str, str], suites: Mapping[str, Results]) -> str:
    facts = "\n".join(f"- **{name.capitalize()}:** {fact}" for name, fact in setting.items())
    parts = ["# Benchmark", facts, _LEGEND]
    for name, results in suites.items():
        parts += [f"## {results.title}", table(results), f"![{results.title}]({name}.svg)"]
    return "\n\n".join(parts) + "\n"


def table(results: Results) -> str:
    lines = [
        _line("" if index else case, row)
        for case in results.samples
        for index, row in enumerate(results.rows(case))
    ]
    return "\n".join([_HEADER, *lines])


def _line(case: str, row: Row) -> str:
    rate, p50, p99, cpu = row.median
    cells = [case, row.contender.name, f"{rate:,.0f}", _ratio(row.throughput_ratio)]
    cells += [f"{p50:.3f}", f"{p99:.3f}", f"{cpu:,.0f}", _ratio(row.cpu_ratio)]
    return f"| {' | '.join(cells)} | {rate * cpu / 1e9:.2f} |"


def _ratio(ratio: float | None) -> str:
    return "" if ratio is None else f"{ratio:.2f}"
