"""What the name of an engine in a saved run says about it. Reading a run needs this, and none of the engines."""

# A study that is given no engine moves from the first to the second by itself, wherever that has the lower floor.
SUCCESSORS = {"regression": "cubature"}
_WITHOUT_SEED = ("grid",)


def depends_on_seed(name: str) -> bool:
    """Whether another seed may change its results. Of a user's engine that must be assumed."""
    return name not in _WITHOUT_SEED
