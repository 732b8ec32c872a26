import os
import signal

import numpy as np
import pytest

from harness import InputError, load_scheme, sweep, taming
from harness.progress import reporting_to
from harness.studies import sweeps

PLUGIN = """
import os, time
import numpy as np
from harness import taming
import {neighbour}

def squeeze(y, h):
    return np.clip(y, -{neighbour}.radius(h), {neighbour}.radius(h))

@taming
def mine(f, t, y, z, h):
    return f(t, squeeze(y, h), z)

@taming
def other(f, t, y, z, h):
    return f(t, np.tanh(y), z)

@taming
def moody(f, t, y, z, h):
    if h == 1 / 2:
        raise RuntimeError("not today")
    if h == 1 / 3:
        time.sleep(1000)
    if h == 1 / 5:
        os._exit(7)
    return f(t, np.tanh(y), z)
"""
SMALL = {"paths": 2000, "basis": 4}


@pytest.fixture
def plugin(tmp_path):
    neighbour = f"radii_{tmp_path.name}"
    (tmp_path / f"{neighbour}.py").write_text("def radius(h):\n    return h ** -0.25\n")
    (tmp_path / "mine.py").write_text(PLUGIN.format(neighbour=neighbour))
    return tmp_path / "mine.py"


def numbers(result):
    return [row | {"seconds": None} for row in result.cells]


def test_an_interrupted_sweep_resumes(tmp_path):
    def interrupt_after_three(items, label, total):
        for done, item in enumerate(items):
            if label == "cells" and done == 3:
                raise KeyboardInterrupt
            yield item

    plan = ("cubic", ["inner", "outer"], [4, 8], [0, 1])
    with reporting_to(interrupt_after_three), pytest.raises(KeyboardInterrupt):
        sweep(*plan, folder=tmp_path, **SMALL)
    next(tmp_path.glob("*.cell")).write_text('{"trunc')
    resumed = sweep(*plan, folder=tmp_path, **SMALL)
    assert resumed.resumed == 2
    assert numbers(resumed) == numbers(sweep(*plan, **SMALL))


def test_an_edit_invalidates_its_own_cells_and_no_others(tmp_path, plugin):
    problem = tmp_path / "wave.toml"
    problem.write_text('driver = "-y^3"\nterminal = "x"')

    def resumed(**changes):
        return sweep(problem, [f"{plugin}:mine", f"{plugin}:other"], [4], folder=tmp_path, **SMALL | changes).resumed

    assert [resumed(), resumed(), resumed(paths=3000)] == [0, 2, 0]
    plugin.write_text(plugin.read_text().replace("np.clip(y,", "np.clip(0.99 * y,"))
    assert resumed() == 1
    problem.write_text('driver = "-y^3"\nterminal = "2x"')
    assert resumed() == 0


def test_a_cell_that_raises_hangs_or_dies_is_a_row(plugin):
    result = sweep("cubic", f"{plugin}:moody", [2, 3, 4, 5], timeout=4, **SMALL)
    assert [row["status"] for row in result.cells] == ["failed", "timed-out", "ok", "failed"]
    assert "not today" in result.cells[0]["reason"]
    assert "mine.py:" in result.cells[0]["reason"]
    assert "status 7" in result.cells[3]["reason"]
    assert result.failed


def test_workers_give_the_serial_numbers(plugin):
    pytest.importorskip("distributed")
    plan = ("cubic", [f"{plugin}:mine", "implicit"], [4, 8])
    assert numbers(sweep(*plan, workers=2, timeout=100, **SMALL)) == numbers(sweep(*plan, **SMALL))


def test_a_scheduler_gives_them_too_when_a_worker_is_killed(plugin):
    distributed = pytest.importorskip("distributed")
    plan = (["cubic", "quadratic"], [f"{plugin}:mine", "implicit"], [4, 16], [0, 1])
    serial, killed = sweep(*plan, **SMALL), []
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:

        def kill_after_two(items, label, total):
            for done, item in enumerate(items):
                if label == "cells" and done == 0:
                    for path in plugin.parent.glob("*.py"):  # so the workers cannot be reading them
                        path.unlink()
                if label == "cells" and done == 2:
                    os.kill(cluster.workers[0].pid, signal.SIGKILL)
                    killed.append(done)
                yield item

        with reporting_to(kill_after_two):
            spread = sweep(*plan, scheduler=cluster.scheduler_address, **SMALL)
    assert killed
    assert numbers(spread) == numbers(serial)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"timeout": 0}, "timeout"), ({"workers": 0}, "workers"), ({"paths": 3}, "cannot be fitted")],
)
def test_bad_settings_stop_it_before_any_cell(options, cause):
    with pytest.raises(InputError, match=cause):
        sweep("cubic", "inner", [4], **options)


def test_defaults_that_repeat_a_function_do_not_share_cells(tmp_path):
    def resumed(third):
        def mine(f, t, y, z, h, squeezes=(np.tanh, np.arctan, third)):
            return f(t, squeezes[2](y), z)

        return sweep("cubic", taming(mine), [2], engine="grid", folder=tmp_path).resumed

    assert [resumed(np.tanh), resumed(np.arctan), resumed(np.tanh)] == [0, 0, 1]


def test_a_measurement_that_explodes_is_not_ok(monkeypatch):
    measure = sweeps.measure
    monkeypatch.setattr(
        sweeps, "measure", lambda p, _, *rest, **options: measure(p, load_scheme("explicit"), *rest, **options)
    )
    result = sweep("cubic:terminal=30x", "inner", [8], engine="grid")
    assert [row["status"] for row in result.cells] == ["exploded"]
    assert result.failed
