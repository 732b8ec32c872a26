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

# One step that Z3 counts can take very long on polynomials of high degree. This only keeps that from hanging a run.
_MOST_CPU_SECONDS = 3.0
_POLL_SECONDS = 0.05


class Solver:
    """Tries claims against one script. `steps` limits the work that Z3 counts, the same on any machine."""

    def __init__(self, script: Script, steps: int) -> None:
        # A context of its own, so that no answer depends on other scripts or threads.
        self._context, self._script, self._read = z3.Context(), script, 0
        if script.is_linear:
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
            model = _values(procedure.model()) if verdict == z3.sat else None
            procedure.pop()
            if verdict != z3.unknown:
                return model
        raise Unprovable("the solver reached its resource limit")

    def _interruptibly(self, check: Callable[[], z3.CheckSatResult]) -> z3.CheckSatResult:
        """Z3 works in another thread, as Python sees Ctrl-C only while it waits or runs its own code."""
        with ThreadPoolExecutor(1) as worker:
            clock = worker.submit(_cpu_clock).result()
            began, running = clock(), worker.submit(check)
            try:
                while not wait([running], _POLL_SECONDS).done:
                    if clock() - began > _MOST_CPU_SECONDS:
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


def _values(model: z3.ModelRef) -> Model:
    found = {}
    for symbol in model.decls():
        # Of the many unknowns, only the inputs are wanted.
        if (name := symbol.name()).startswith(INPUT_PREFIX):
            value = model[symbol].approx(60) if z3.is_algebraic_value(model[symbol]) else model[symbol]
            found[name] = Fraction(z3.is_true(value)) if z3.is_bool(value) else value.as_fraction()
    return found
