"""The sharing of slots, and the estimate of time left, without processes."""

from collections import deque

import pytest

from workers.dispatcher import QUICK_SECONDS, UNCLAIMED_SECONDS, Sent, Watch, next_job
from workers.job_folder import Claim, Work
from workers.pool import SPARE


def watch(running=0, spent=0.0):
    claims = {str(task): (Claim("worker"), 0.0) for task in range(running)}
    return Watch(claims=claims, ready=deque(["9"]), spent=spent)


def test_a_free_slot_goes_to_the_job_with_fewest_and_then_to_the_youngest():
    assert next_job({"young": watch(2, 1), "old": watch(1, 500)}, 1) == "old"
    assert next_job({"old": watch(1, 500), "young": watch(1, 1)}, 1) == "young"


def test_only_a_young_job_with_nothing_running_takes_a_spare_process():
    assert next_job({"busy": watch(1), "old": watch(0, QUICK_SECONDS)}, 0) is None
    assert next_job({"busy": watch(1), "quick": watch()}, 1 - SPARE) == "quick"
    assert next_job({"quick": watch()}, -SPARE) is None


def test_a_message_that_is_never_claimed_is_sent_again():
    job, work = Watch(sent={"0": Sent("worker", 0.0, 0)}), Work(2, frozenset(), {}, ())
    job.update(work, UNCLAIMED_SECONDS / 2, 0)
    assert list(job.ready) == ["1"]
    job.update(work, UNCLAIMED_SECONDS, 0)
    assert list(job.ready) == ["0", "1"]


def test_time_left_follows_the_recent_pace():
    job, finished = Watch(), 0
    assert job.seconds_left() is None
    for second in range(400):  # one piece a second, and then two
        finished += 1 if second < 200 else 2
        job.update(Work(1000, frozenset(map(str, range(finished))), {}, ()), second, 1)
    assert job.seconds_left() == pytest.approx((1000 - finished) / 2, rel=0.15)
