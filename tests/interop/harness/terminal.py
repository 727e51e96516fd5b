"""Runs a program at a pseudo-terminal, types into it and waits for what it shows."""

import os
import pty
import re
import select
import subprocess
import termios
import time
from pathlib import Path
from typing import Self

from harness.resp import PATIENCE_SECONDS

CONTROL_SEQUENCE = re.compile(rb"\x1b\[[0-9;?]*[A-Za-z]|\r")
POSITION_QUERY = b"\x1b[6n"
ROWS, COLUMNS = 50, 400


class Terminal:
    """The program has `home` for its files, and no other part of the environment."""

    def __init__(self, home: Path, *command: str | int | Path) -> None:
        self._master, slave = pty.openpty()
        termios.tcsetwinsize(slave, (ROWS, COLUMNS))
        self.process = subprocess.Popen(
            ["setsid", "--ctty", *map(str, command)],
            stdin=slave,
            stdout=slave,
            stderr=slave,
            env={"HOME": str(home), "TERM": "xterm", "PATH": os.environ["PATH"]},
        )
        os.close(slave)
        self.shown = b""
        self._seen = 0

    def type(self, keys: str) -> None:
        os.write(self._master, keys.encode())

    def expect(self, text: str) -> None:
        """Waits for the text to appear after the last that was expected."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while (found := self._plain().find(text.encode(), self._seen)) < 0:
            if not self._read(deadline):
                raise AssertionError(f"no {text!r} in {self._plain()[self._seen :]!r}")
        self._seen = found + len(text.encode())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()
        os.close(self._master)

    def _plain(self) -> bytes:
        return CONTROL_SEQUENCE.sub(b"", self.shown)

    def _read(self, deadline: float) -> bool:
        if not select.select([self._master], [], [], max(0, deadline - time.monotonic()))[0]:
            return False
        try:
            data = os.read(self._master, 65536)
        except OSError:
            return False
        self.shown += data
        for _ in range(data.count(POSITION_QUERY)):
            self.type("\x1b[1;1R")
        return True
