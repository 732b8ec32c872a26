"""A formula as lines of Python for row `i`, which Numba compiles."""

from harness.solving.compiler.cache import rows_of
from harness.tracing.formula import ScalarProgram, Term
from harness.tracing.operations import OPERATIONS

# Wider rows get an address of their own. That keeps LLVM from trying to vectorise across paths, which takes it long.
_WIDE = 9


class Listing:
    """The lines that compute a formula. `setup` runs once for a block, and `body` for each of its rows.

    Term k is the variable vk, and array k is ak. `results` are the variables that hold the formula's results.
    """

    def __init__(self, formula: ScalarProgram) -> None:
        self.setup: list[str] = []
        self.body: list[str] = []
        self.widths: list[int] = []  # of the kernel's arrays so far
        self._entries = [self.array(width) for width in formula.widths]
        for position, term in enumerate(formula.terms):
            line = f"v{position} = {self._code(term)}"
            if term.operation == "number":  # the same for every row
                self.setup.append(line)
            else:
                self.body.append(line)
        self.results = [f"v{position}" for position in formula.results]

    def array(self, width: int) -> list[str]:
        """Take the kernel's next array, and return the code for each entry of its row."""
        slot = len(self.widths)
        self.widths.append(width)
        self.setup.append(rows_of(f"a{slot}", slot, width))
        if width < _WIDE:
            return [f"a{slot}[i * {width} + {k}]" for k in range(width)]
        row_bytes = 8 * width
        self.body.insert(0, f"row{slot} = doubles(arrays[{slot}] + (first + i) * {row_bytes})")
        return [f"row{slot}[{k}]" for k in range(width)]

    def _code(self, term: Term) -> str:
        """The Python expression for one term."""
        match term:
            case Term("number", _, which):
                return f"numbers[{which}]"
            case Term("entry", _, (slot, place)):
                return self._entries[slot][place]
            case Term("integer_power", (base,), exponent):
                return self._integer_power(f"v{base}", exponent)
        operands = [f"v{position}" for position in term.operands]
        return OPERATIONS[term.operation].kernel.format(*operands)

    def _integer_power(self, base: str, exponent: int) -> str:
        """The expression for a variable's power by repeated squaring, whose steps are added to the body.

        Numba's own `**` will not do, as it raises on 0 ** −1.
        """
        if exponent < 0:
            return f"1.0 / ({self._integer_power(base, -exponent)})"
        if exponent == 0:
            return "1.0"
        if exponent == 1:
            return base
        half = f"{base}_{exponent // 2}"
        self.body.append(f"{half} = {self._integer_power(base, exponent // 2)}")
        if exponent % 2:
            return f"{half} * {half} * {base}"
        return f"{half} * {half}"
