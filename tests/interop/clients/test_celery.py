"""Celery, with Slotwise as its broker and its result backend."""

import time

import pytest
from celery import Celery, chord, group
from celery.exceptions import TaskRevokedError

from clients.celery_tasks import add, clock, count, flaky, total
from clients.workers import wait_until, worker
from harness.resp import PATIENCE_SECONDS

NODE = "worker@interop"


@pytest.fixture(scope="module")
def app(url):
    broker, backend = f"{url}/0", f"{url}/1"
    place = ["--broker", broker, "--result-backend", backend]
    options = ["--include", "clients.celery_tasks", "--concurrency", "2", "--hostname", NODE]
    with (
        worker("celery", *place, "worker", *options),
        Celery(broker=broker, backend=backend) as app,
    ):
        assert outcome(add.delay(0, 0)) == 0
        yield app


def outcome(result):
    return result.get(timeout=PATIENCE_SECONDS)


def ask(app, command, **arguments):
    """Remote control goes out by pub/sub, and its reply comes back by a list."""
    (reply,) = app.control.broadcast(
        command, arguments, destination=[NODE], reply=True, timeout=PATIENCE_SECONDS
    )
    return reply[NODE]


def test_each_task_runs_once_and_is_acknowledged(app, server):
    results = [count.delay("runs") for _ in range(60)]
    assert sorted(map(outcome, results)) == list(range(1, 61))
    with server.client() as client:
        wait_until(lambda: client.call("EXISTS", "celery", "unacked", "unacked_index").data == b"0")


def test_a_result_is_stored_with_a_deadline_until_it_is_forgotten(app):
    result = add.delay(2, 3)
    assert outcome(result) == 5
    assert app.AsyncResult(result.id).result == 5
    assert 0 < app.backend.client.ttl(app.backend.get_key_for_task(result.id)) <= 24 * 3600
    result.forget()
    assert app.AsyncResult(result.id).state == "PENDING"


def test_chains_groups_and_chords(app):
    assert outcome((add.s(1, 2) | add.s(3) | add.s(4))()) == 10
    assert outcome(group(add.s(n, n) for n in range(20))()) == list(range(0, 40, 2))
    assert outcome(chord(add.s(n, 1) for n in range(20))(total.s())) == 210


def test_a_task_is_retried_up_to_its_limit(app):
    assert outcome(flaky.delay(2)) == 2
    with pytest.raises(ValueError, match="attempt 2"):
        outcome(flaky.delay(3))


def test_a_countdown_delays_its_task(app):
    due = time.time() + 0.3
    assert outcome(clock.apply_async(countdown=0.3)) >= due


def test_a_revoked_task_does_not_run(app):
    assert "ok" in ask(app, "revoke", task_id="unwanted")
    with pytest.raises(TaskRevokedError):
        outcome(count.apply_async(["revoked"], task_id="unwanted"))
    assert outcome(count.delay("revoked")) == 1


def test_the_broker_hands_out_messages_by_priority(app):
    with app.connection() as connection, connection.SimpleQueue("ranked") as queue:
        for priority in [6, 0, 9, 3]:
            queue.put(priority, priority=priority)
        messages = [queue.get(timeout=PATIENCE_SECONDS) for _ in range(4)]
        assert [message.payload for message in messages] == [0, 3, 6, 9]
        messages.pop().requeue()
        messages.append(queue.get(timeout=PATIENCE_SECONDS))
        assert messages[-1].payload == 9
        for message in messages:
            message.ack()
        with pytest.raises(queue.Empty):
            queue.get_nowait()
