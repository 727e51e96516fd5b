"""What the programs share: failures, exit codes, signals, and the types of options."""

import math
import signal
import sys
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import NoReturn


class Failure(Exception):
    """Ends the program with status 1. The message names the cause."""


def run(name: str, main: Callable[[], None]) -> None:
    """A signal unwinds `main` as a failure does, so that whatever it started is stopped."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, _unwind)
    try:
        main()
    except (Failure, OSError) as failure:
        sys.exit(f"{name}: FAILED: {failure}")


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def whole(least: int, most: int = 10**9) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or not least <= int(text) <= most:
            raise ArgumentTypeError(f"{text!r} is not a whole number from {least} to {most}")
        return int(text)

    return parse


def real(least: float, most: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not least <= number <= most:
            raise ArgumentTypeError(f"{text!r} is not a number from {least:g} to {most:g}")
        return number

    return parse


def _unwind(number: int, _: object) -> NoReturn:
    sys.exit(128 + number)
