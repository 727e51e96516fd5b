"""RQ, with two forking workers."""

from datetime import UTC, datetime, timedelta

import pytest
from redis import Redis
from rq import Queue, Retry, Worker
from rq.command import send_stop_job_command
from rq.job import JobStatus

from clients.rq_jobs import count, flaky, hang
from clients.workers import wait_until, worker
from harness.resp import PATIENCE_SECONDS


@pytest.fixture(scope="module")
def queue(url):
    # A worker of one queue takes jobs with BLMOVE, and one of several with BLPOP.
    command = ["rq.cli", "worker", "--url", url, "--quiet"]
    with (
        worker(*command, "default"),
        worker(*command, "--with-scheduler", "urgent", "default"),
        Redis.from_url(url) as connection,
    ):
        wait_until(lambda: Worker.count(connection=connection) == 2)
        yield Queue(connection=connection)


def outcome(job):
    wait_until(lambda: job.get_status() in (JobStatus.FINISHED, JobStatus.FAILED))
    assert job.is_finished, job.latest_result().exc_string
    return job.return_value(refresh=True)


def test_each_job_runs_once(queue):
    jobs = queue.enqueue_many([Queue.prepare_data(count, ["runs"]) for _ in range(20)])
    jobs += [Queue("urgent", queue.connection).enqueue(count, "runs") for _ in range(5)]
    assert sorted(map(outcome, jobs)) == list(range(1, 26))
    assert {job.id for job in jobs[:20]} <= set(queue.finished_job_registry.get_job_ids())
    assert (queue.count, queue.started_job_registry.count) == (0, 0)


def test_a_client_can_block_for_a_result(queue):
    job = queue.enqueue(count, "awaited")
    assert job.latest_result(timeout=PATIENCE_SECONDS).return_value == 1


def test_a_job_waits_for_all_that_it_depends_on(queue):
    parents = [queue.enqueue(count, "stages") for _ in range(3)]
    child = queue.enqueue(count, "stages", depends_on=parents)
    grandchild = queue.enqueue(count, "stages", depends_on=child)
    assert (outcome(child), outcome(grandchild)) == (4, 5)


def test_a_job_is_retried_up_to_its_limit_and_can_be_requeued(queue):
    assert outcome(queue.enqueue(flaky, "recovers", 2, retry=Retry(max=2))) == 3
    job = queue.enqueue(flaky, "fails", 2, retry=Retry(max=1))
    wait_until(lambda: job.id in queue.failed_job_registry)
    assert "ValueError: attempt 2" in job.latest_result().exc_string
    queue.failed_job_registry.requeue(job.id)
    assert outcome(job) == 3


def test_the_scheduler_enqueues_only_the_jobs_that_are_due(queue):
    later = queue.enqueue_in(timedelta(hours=1), count, "scheduled")
    assert outcome(queue.enqueue_at(datetime.now(UTC), count, "scheduled")) == 1
    assert queue.scheduled_job_registry.get_job_ids() == [later.id]
    later.cancel()
    assert queue.scheduled_job_registry.count == 0


def test_a_running_job_is_stopped_by_a_published_command(queue):
    job = queue.enqueue(hang, "hanging")
    wait_until(lambda: queue.connection.exists("hanging"))
    send_stop_job_command(queue.connection, job.id)
    wait_until(lambda: job.get_status() == JobStatus.STOPPED)
