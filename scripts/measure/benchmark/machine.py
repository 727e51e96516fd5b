"""The machine's CPUs and limits, and a process's CPU time."""

import os
import platform
import re
import resource
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from measure.program import Failure

_SPARE_FILES = 200


class Placement(NamedTuple):
    server: list[int]
    client: list[int]

    def __str__(self) -> str:
        if self.server == self.client:
            return "server and client share all CPUs"
        return f"server on CPUs {self.server}, client on CPUs {self.client}"


def place(is_pinned: bool, server_cpus: int | None) -> Placement:
    cpus = sorted(os.sched_getaffinity(0))
    if not is_pinned and server_cpus is None:
        return Placement(cpus, cpus)
    count = server_cpus or max(len(cpus) // 2, 1)
    if count >= len(cpus):
        raise Failure(f"pinning the server to {count} of {len(cpus)} CPUs leaves the client none")
    return Placement(cpus[:count], cpus[count:])


def describe() -> str:
    model = re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    processor = model[1] if model else platform.machine()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    cpus = len(os.sched_getaffinity(0))
    return f"{processor}, {cpus} CPUs, {memory:.0f} GiB, Linux {platform.release()}"


def allow_connections(count: int) -> None:
    """Raises the limit on open files, which servers and clients inherit."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most < count + _SPARE_FILES:
        raise Failure(f"{count:,} connections need `ulimit -n {count + _SPARE_FILES}`, not {most}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def thread_times(pid: int) -> dict[str, int]:
    """The nanoseconds that each thread has run, in the kernel and outside it."""
    times = {}
    for thread in Path(f"/proc/{pid}/task").iterdir():
        with suppress(FileNotFoundError, ProcessLookupError):
            times[thread.name] = int((thread / "schedstat").read_text().split()[0])
    return times


def nanoseconds_since(pid: int, before: dict[str, int]) -> int:
    spent = sum(time - before.get(thread, 0) for thread, time in thread_times(pid).items())
    if spent <= 0:
        raise Failure("/proc/PID/task/*/schedstat shows no time: it needs CONFIG_SCHED_INFO")
    return spent
