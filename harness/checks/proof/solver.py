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
FEW_STEPS = 20_000
USUAL_STEPS = 130_000
_LINEAR_STEPS_PER_STEP = 115  # a linear script is allowed this many times more
# One step can take very long on polynomials of high degree. This, for the usual steps, keeps that from hanging a run.
_MOST_CPU_SECONDS = 3.0
_POLL_SECONDS = 0.05
_DIGITS_OF_A_ROOT = 60  # to which an irrational value in a model is rounded


class SmtSolver:
    """Tries claims against one script. `steps` limits the work that Z3 counts, the same on any machine."""

    def __init__(self, script: Script, steps: int) -> None:
        self._script = script
        self._lines_read = 0
        self._context = z3.Context()  # its own, so that no answer depends on other scripts or threads
        self._most_seconds = _MOST_CPU_SECONDS * steps / USUAL_STEPS
        if script.is_linear:
            steps *= _LINEAR_STEPS_PER_STEP
            self._procedures = [z3.SimpleSolver(self._context)]
        else:  # first Z3's complete procedure for polynomials over the reals, and then its general one
            nlsat = z3.Tactic("qfnra-nlsat", self._context).solver()
            general = z3.Tactic("smt", self._context).solver()
            nlsat.set(factor=False)
            self._procedures = [nlsat, general]
        for procedure in self._procedures:
            procedure.set(rlimit=steps, ctrl_c=False)  # `rlimit` is Z3's own count of its work

    def objection(self, claim: str) -> Model | None:
        """Values of the inputs at which the claim is false, or None if it follows from the script.

        Z3's procedures are tried in turn. Raises `Unprovable` if none decides it.
        """
        self._read_new_lines()
        for procedure in self._procedures:
            procedure.push()
            procedure.from_string(f"(assert (not {claim}))")
            verdict = self._interruptibly(procedure.check)
            model = None
            if verdict == z3.sat:
                model = self._inputs_in(procedure.model())
            procedure.pop()
            if verdict != z3.unknown:
                return model
        raise Unprovable("the solver reached its resource limit")

    def _read_new_lines(self) -> None:
        """Hand Z3 the lines that the script has gained since the last claim."""
        new_lines = "\n".join(self._script.lines[self._lines_read :])
        self._lines_read = len(self._script.lines)
        for procedure in self._procedures:
            procedure.from_string(new_lines)

    def _inputs_in(self, model: z3.ModelRef) -> Model:
        """The model's values of the inputs alone. Reading all the other unknowns takes longer than finding them."""
        inputs = {}
        for name, sort in self._script.sorts.items():
            if not name.startswith(INPUT_PREFIX):
                continue
            if sort == "Bool":
                value = model.eval(z3.Bool(name, self._context), model_completion=True)
                inputs[name] = Fraction(z3.is_true(value))
            else:
                value = model.eval(z3.Real(name, self._context), model_completion=True)
                if z3.is_algebraic_value(value):
                    value = value.approx(_DIGITS_OF_A_ROOT)
                inputs[name] = value.as_fraction()
        return inputs

    def _interruptibly(self, check: Callable[[], z3.CheckSatResult]) -> z3.CheckSatResult:
        """Run `check`, and stop it on Ctrl-C or when it has had its CPU time.

        It runs in another thread, as Python sees Ctrl-C only while it waits or runs its own code.
        """
        with ThreadPoolExecutor(1) as worker:
            workers_clock = worker.submit(_cpu_clock).result()
            began = workers_clock()
            running = worker.submit(check)
            try:
                while not wait([running], _POLL_SECONDS).done:
                    if workers_clock() - began > self._most_seconds:
                        raise Unprovable("the solver stalled")
            finally:
                while not running.done():
                    self._context.interrupt()
                    wait([running], _POLL_SECONDS)
            return running.result()


def _cpu_clock() -> Callable[[], float]:
    """A function by which any thread can read the calling thread's CPU time, or else the whole process's."""
    if hasattr(time, "pthread_getcpuclockid"):
        clock_id = time.pthread_getcpuclockid(threading.get_ident())
        return partial(time.clock_gettime, clock_id)
    return time.process_time
