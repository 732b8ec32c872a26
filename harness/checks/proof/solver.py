"""Z3, with limits that do not depend on the machine's load, and without its hold on Ctrl-C."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from fractions import Fraction
from functools import partial

import z3

from harness.checks.proof.script import INPUT_PREFIX, Script, Unprovable

Model = dict[str, Fraction]  # true is 1, and false is 0

# Limits on Z3's steps. With polynomials a proof comes quickly or not at all, and later steps are far dearer.
FEW_STEPS, USUAL_STEPS = 20_000, 130_000
_LINEAR_STEPS_PER_STEP = 115
# One step can take very long on polynomials of high degree. This, for the usual steps, keeps that from hanging a run.
_MOST_CPU_SECONDS = 3.0
_POLL_SECONDS = 0.05


class Solver:
    """Tries claims against one script. `steps` limits the work that Z3 counts, the same on any machine."""

    def __init__(self, script: Script, steps: int) -> None:
        # A context of its own, so that no answer depends on other scripts or threads.
        self._context, self._script, self._read = z3.Context(), script, 0
        self._seconds = _MOST_CPU_SECONDS * steps / USUAL_STEPS
        if script.is_linear:
            steps *= _LINEAR_STEPS_PER_STEP
            self._procedures = [z3.SimpleSolver(self._context)]
        else:
            self._procedures = [z3.Tactic(name, self._context).solver() for name in ("qfnra-nlsat", "smt")]
            self._procedures[0].set(factor=False)
        for procedure in self._procedures:
            procedure.set(rlimit=steps, ctrl_c=False)

    def objection(self, claim: str) -> Model | None:
        """Values at which the claim is false, or None if it follows from the script. Raises `Unprovable`."""
        news, self._read = "\n".join(self._script.lines[self._read :]), len(self._script.lines)
        for procedure in self._procedures:
            procedure.from_string(news)
        for procedure in self._procedures:
            procedure.push()
            procedure.from_string(f"(assert (not {claim}))")
            verdict = self._interruptibly(procedure.check)
            model = self._inputs(procedure.model()) if verdict == z3.sat else None
            procedure.pop()
            if verdict != z3.unknown:
                return model
        raise Unprovable("the solver reached its resource limit")

    def _inputs(self, model: z3.ModelRef) -> Model:
        """Reading all the other unknowns would take longer than finding them."""
        found = {}
        for name, sort in self._script.sorts.items():
            if name.startswith(INPUT_PREFIX):
                value = model.eval(getattr(z3, sort)(name, self._context), model_completion=True)
                value = value.approx(60) if z3.is_algebraic_value(value) else value
                found[name] = Fraction(z3.is_true(value)) if sort == "Bool" else value.as_fraction()
        return found

    def _interruptibly(self, check: Callable[[], z3.CheckSatResult]) -> z3.CheckSatResult:
        """Z3 works in another thread, as Python sees Ctrl-C only while it waits or runs its own code."""
        with ThreadPoolExecutor(1) as worker:
            clock = worker.submit(_cpu_clock).result()
            began, running = clock(), worker.submit(check)
            try:
                while not wait([running], _POLL_SECONDS).done:
                    if clock() - began > self._seconds:
                        raise Unprovable("the solver stalled")
            finally:
                while not running.done():
                    self._context.interrupt()
                    wait([running], _POLL_SECONDS)
            return running.result()


def _cpu_clock() -> Callable[[], float]:
    """That of the calling thread, where the system lets another thread read it."""
    if hasattr(time, "pthread_getcpuclockid"):
        return partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))
    return time.process_time
