"""The operations on single entries that can be recorded, under NumPy's names."""

ELEMENTARY = frozenset(
    {"sqrt", "cbrt", "exp", "expm1", "log", "log1p", "log2", "log10"}
    | {"sin", "cos", "tan", "sinh", "cosh", "tanh", "arctan", "arcsin", "arccos", "arcsinh"}
)
SPECIAL = frozenset({"erf", "erfc"})  # SciPy's
WHOLE_PARTS = frozenset({"floor", "ceil", "rint", "trunc"})
ARITHMETIC = frozenset({"add", "subtract", "multiply", "divide", "negative", "power", "hypot"})
# Those that choose between branches.
SWITCHES = frozenset({"absolute", "sign", "copysign", "maximum", "minimum", "clip", "where"})
COMPARISONS = frozenset({"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"})
TESTS = COMPARISONS | {"isfinite", "isnan"}
LOGIC = frozenset({"logical_and", "logical_or", "logical_not"})
ENTRYWISE = ELEMENTARY | SPECIAL | WHOLE_PARTS | ARITHMETIC | SWITCHES | TESTS | LOGIC
