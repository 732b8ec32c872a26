"""A formula as lines of Python for row `i`, which Numba compiles."""

from harness.solving.compiler.cache import rows_of
from harness.tracing.formula import ScalarProgram, Term
from harness.tracing.operations import OPERATIONS

# Wider rows get an address of their own. That keeps LLVM from trying to vectorise across paths, which takes it long.
_WIDE = 9


class Listing:
    """Term k is the variable vk. `setup` runs once for a block, and `body` for each of its rows."""

    def __init__(self, formula: ScalarProgram) -> None:
        self.setup: list[str] = []
        self.body: list[str] = []
        self.widths: list[int] = []
        self._entries = [self.array(width) for width in formula.widths]
        for position, term in enumerate(formula.terms):
            lines = self.setup if term.operation == "number" else self.body
            lines.append(f"v{position} = {self._code(term)}")
        self.results = [f"v{position}" for position in formula.results]

    def array(self, width: int) -> list[str]:
        """Take the kernel's next array, and return the code for each entry of its row."""
        slot = len(self.widths)
        self.widths.append(width)
        self.setup.append(rows_of(f"a{slot}", slot, width))
        if width < _WIDE:
            return [f"a{slot}[i * {width} + {k}]" for k in range(width)]
        self.body.insert(0, f"row{slot} = doubles(arrays[{slot}] + (first + i) * {8 * width})")
        return [f"row{slot}[{k}]" for k in range(width)]

    def _code(self, term: Term) -> str:
        match term:
            case Term("number", _, which):
                return f"numbers[{which}]"
            case Term("entry", _, (slot, k)):
                return self._entries[slot][k]
            case Term("integer_power", (base,), exponent):
                return self._integer_power(f"v{base}", exponent)
        return OPERATIONS[term.operation].kernel.format(*(f"v{position}" for position in term.operands))

    def _integer_power(self, base: str, exponent: int) -> str:
        """By repeated squaring. Numba's own `**` raises on 0 ** −1."""
        if exponent < 1:
            return f"1.0 / ({self._integer_power(base, -exponent)})" if exponent else "1.0"
        if exponent == 1:
            return base
        half = f"{base}_{exponent // 2}"
        self.body.append(f"{half} = {self._integer_power(base, exponent // 2)}")
        return f"{half} * {half}" + f" * {base}" * (exponent % 2)
