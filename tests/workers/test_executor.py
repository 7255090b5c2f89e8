"""The order of tasks, and the estimate of time left, without processes."""

from collections import deque

import pytest

from workers.executor import FITS, LONG, QUEUES, SHORT, open_queues, urgency
from workers.job_folder import COMBINE, PLAN, Work
from workers.jobs import seconds_left


def test_fits_go_before_short_jobs_and_a_young_long_job_before_an_old_one():
    assert urgency(PLAN, None) == urgency(COMBINE, 1000) == (FITS, 0)
    assert urgency("7", 8) == (SHORT, 1)
    ranks = [urgency(str(piece), 5000) for piece in range(5000)]
    assert ranks == sorted(ranks)
    assert (ranks[0], ranks[-1]) == ((LONG, 2), (LONG, 9))


def test_the_spare_process_takes_only_what_is_more_urgent():
    assert open_queues([LONG], 2) == QUEUES
    assert open_queues([LONG, SHORT], 2) == (FITS, SHORT)
    assert open_queues([SHORT], 1) == open_queues([FITS], 1) == (FITS,)
    assert open_queues([LONG, FITS], 1) == ()


def test_only_tasks_that_could_start_are_sent_again():
    assert list(Work(None, frozenset(), {}).unclaimed()) == [PLAN]
    assert list(Work(3, frozenset("0"), {"1": None}).unclaimed()) == ["2"]
    assert list(Work(2, frozenset("01"), {}).unclaimed()) == [COMBINE]


def test_time_left_follows_the_recent_pace():
    pace, finished = deque(maxlen=120), 0
    assert seconds_left(pace, 0, 0) is None
    for second in range(400):  # one piece a second, and then two
        finished += 1 if second < 200 else 2
        left = seconds_left(pace, second, Work(1000, frozenset(map(str, range(finished))), {}).progress)
    assert left == pytest.approx((1000 - finished) / 2, rel=0.15)
