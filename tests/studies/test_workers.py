import operator
import os
import threading
import time
import warnings
from functools import partial

import pytest

from harness import load_problem, taming
from harness.workers.pool import Pool
from harness.workers.process import TimedOut, Worker, WorkerLost


def where(problem, scheme):
    print("a plug-in's own output")
    warnings.warn("from afar", stacklevel=1)
    return os.getpid(), problem.name, scheme(None, 0, 2, 0, 0)


def test_a_worker_runs_a_scheme_that_has_no_file_and_hands_back_what_cannot_travel():
    problem, lock = load_problem("cubic"), threading.Lock()
    local, locked = taming(lambda f, t, y, z, h: 21 * y), taming(lambda f, t, y, z, h: 21 * y + lock.locked())
    with Pool(1) as pool:
        pool.given[problem] = "cubic"
        with pytest.warns(UserWarning, match="from afar"):
            away = pool.run({"away": partial(where, problem, local)}, "")["away"]
        with pytest.warns(UserWarning, match="from afar"):
            here = pool.run({"here": partial(where, problem, locked)}, "")["here"]
    assert away[1:] == here[1:] == ("cubic", 42)
    assert away[0] != here[0] == os.getpid()


def test_an_error_is_raised_as_it_is_and_ends_the_other_jobs():
    with pytest.raises(ZeroDivisionError), Pool(2) as pool:
        pool.run({"sleeps": partial(time.sleep, 1000), "breaks": partial(operator.truediv, 1, 0)}, "")


def test_a_lost_worker_says_how_it_ended_and_starts_again():
    worker = Worker()
    with pytest.raises(WorkerLost, match="status 0"):
        worker.call(partial(exec, "import os; os._exit(0)"))
    with pytest.raises(TimedOut, match=r"after 0\.1 s"):
        worker.call(partial(time.sleep, 1000), 0.1)
    assert worker.call(os.getppid) == os.getpid()
    worker.stop()
