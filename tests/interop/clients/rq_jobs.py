"""Jobs for RQ's workers."""

import signal

from rq import get_current_job


def count(key: str) -> int:
    """How many jobs have counted on this key, this one included."""
    job = get_current_job()
    assert job is not None
    return int(job.connection.incr(key))


def flaky(key: str, failures: int) -> int:
    attempt = count(key)
    if attempt <= failures:
        raise ValueError(f"attempt {attempt}")
    return attempt


def hang(key: str) -> None:
    count(key)
    signal.pause()
