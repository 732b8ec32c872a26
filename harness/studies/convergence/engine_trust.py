"""What a verdict on a scheme is worth on an engine that we did not write."""

from dataclasses import dataclass, replace

from harness.model.problems.problem import Problem
from harness.results import Verdict
from harness.solving.bias import Bias, find_bias
from harness.solving.engine import Engine
from harness.solving.engines import is_built_in
from harness.studies.convergence.claim import Claim
from harness.studies.convergence.evidence import Evidence
from harness.studies.convergence.judgement import Judgement


@dataclass(frozen=True)
class EngineTrust:
    """A biased engine can neither pass nor fail a scheme. One whose own error is not measured cannot fail it."""

    name: str
    bias: Bias | None
    is_measured: bool

    @classmethod
    def of(cls, engine: Engine, problem: Problem) -> "EngineTrust":
        is_measured = engine.measures_own_error(problem)
        if is_built_in(engine) and is_measured:
            return cls(engine.name, None, is_measured)
        return cls(engine.name, find_bias(engine, problem), is_measured)

    def qualify(self, judgement: Judgement, claim: Claim | None, evidence: Evidence) -> tuple[Judgement, Claim | None]:
        """Both verdicts, as far as this engine can support them."""
        # The local truncation error is found without the engine, so a failure that it shows stands.
        is_inconsistent = evidence.truncation.inconsistency is not None
        verdict, reason = self._qualified(judgement.verdict, judgement.reason, is_inconsistent)
        judgement = replace(judgement, verdict=verdict, reason=reason)
        if claim is not None:
            verdict, reason = self._qualified(claim.verdict, claim.reason, is_inconsistent)
            claim = replace(claim, verdict=verdict, reason=reason)
        return judgement, claim

    def _qualified(self, verdict: Verdict, reason: str, is_inconsistent: bool) -> tuple[Verdict, str]:
        if verdict == Verdict.FAIL and is_inconsistent:
            return verdict, reason
        if self.bias is not None:
            return Verdict.INCONCLUSIVE, f"The {self.name} engine cannot judge a scheme: {self.bias}."
        if self.is_measured:
            return verdict, reason
        note = f"The {self.name} engine's own error is not measured, as it has no `refined` form, and is included"
        if verdict == Verdict.FAIL:
            return Verdict.INCONCLUSIVE, f"{reason} {note}, so the fault may be its own."
        return verdict, f"{reason} {note}."
