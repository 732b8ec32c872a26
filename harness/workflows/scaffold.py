"""Write a scheme, a problem and a test to start from."""

from pathlib import Path

from harness import files
from harness.errors import InputError

_STARTER = Path(__file__).with_name("starter")


def new(folder: files.PathLike = ".") -> list[Path]:
    """Write `my_scheme.py`, `my_problem.toml` and `test_my_scheme.py` into `folder`. Nothing is overwritten."""
    targets = {Path(folder) / source.stem: source for source in sorted(_STARTER.glob("*.template"))}
    if taken := [str(target) for target in targets if target.exists() or target.is_symlink()]:
        raise InputError(f"nothing was written, since {' and '.join(taken)} would be lost. Name another folder.")
    return [files.write(target, source.read_bytes()) for target, source in targets.items()]
