"""A private network of namespaces, whose cables a test can pull. It needs no privilege."""

import subprocess
from contextlib import ExitStack
from typing import Self


class Network:
    """Hosts that are joined by a bridge. Nothing in it can reach any other network."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        self._switch = self._hold("unshare", "--user", "--map-root-user", "--net")
        self._hosts: list[list[str]] = []
        _ip(self._switch, "link add name switch up type bridge")

    def add_host(self) -> int:
        host, number = self._hold(*self._switch, "unshare", "--net"), len(self._hosts)
        cable = f"name port{number} up master switch type veth peer name wire netns {host[-1]}"
        _ip(self._switch, f"link add {cable}")
        _ip(host, f"address add {self.address(number)}/24 dev wire", "link set dev wire up")
        self._hosts.append(host)
        return number

    def address(self, host: int) -> str:
        return f"192.0.2.{host + 1}"

    def start(self, host: int, *words: object) -> None:
        """The program runs there until the network ends."""
        line = [*self._hosts[host], *map(str, words)]
        process = self._stack.enter_context(subprocess.Popen(line, stdin=subprocess.DEVNULL))
        self._stack.callback(process.kill)

    def cut_off(self, host: int) -> None:
        """Its packets vanish, and neither side is told."""
        _ip(self._switch, f"link set dev port{host} nomaster")

    def reconnect(self, host: int) -> None:
        _ip(self._switch, f"link set dev port{host} master switch")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _hold(self, *maker: str) -> list[str]:
        """Keeps a new namespace alive, and gives the words that run a program in it."""
        line = [*maker, "sh", "-c", "echo $$ && exec cat"]
        holder = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self._stack.enter_context(holder)
        if holder.stdout is None or not (pid := holder.stdout.readline().strip()):
            raise RuntimeError("unshare failed: this test needs user and network namespaces")
        return ["nsenter", "--user", "--net", "--preserve-credentials", "--target", pid]


def _ip(place: list[str], *orders: str) -> None:
    subprocess.run([*place, "ip", "-batch", "-"], input="\n".join(orders), text=True, check=True)
