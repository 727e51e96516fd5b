"""Tasks that join any Celery application which imports them."""

# Celery ships no types.
# mypy: disable-error-code="import-untyped, untyped-decorator"

import time

from celery import Task, current_app, shared_task


@shared_task
def add(left: int, right: int) -> int:
    return left + right


@shared_task
def total(numbers: list[int]) -> int:
    return sum(numbers)


@shared_task
def count(key: str) -> int:
    """How many tasks have counted on this key, this one included."""
    return int(current_app.backend.client.incr(key))


@shared_task
def clock() -> float:
    return time.time()


@shared_task(bind=True, max_retries=2, default_retry_delay=0.05, acks_late=True)
def flaky(task: Task, failures: int) -> int:
    if task.request.retries < failures:
        raise task.retry(exc=ValueError(f"attempt {task.request.retries}"))
    return int(task.request.retries)
