from contextlib import ExitStack

import pytest

from harness import servers


@pytest.fixture
def start():
    """Starts a program with more flags. It runs until the test ends."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(
            servers.Server(*arguments, **options)
        )


@pytest.fixture
def references(start):
    # Real servers end a blocking command's wait on a tick of their cron.
    return [start(program, "--hz", "500") for program in servers.references()]


def pytest_report_header():
    return [f"reference: {program.binary}" for program in servers.references()]
