"""Write a small working project to start from."""

import warnings
from pathlib import Path

from harness import files
from harness.errors import InputError

_STARTER = Path(__file__).with_name("starter")
_ESSENTIAL = ("my_problem.toml", "my_scheme.py", "test_my_scheme.py")


def project_files(folder: files.PathLike) -> dict[Path, Path]:
    """Each file of the project, with its template."""
    templates = {}
    for template in sorted(_STARTER.rglob("*.template")):
        name = template.relative_to(_STARTER).with_suffix("").as_posix()
        # The template's folder has no dot, so that it is not hidden.
        name = name.replace("github/", ".github/")
        templates[Path(folder) / name] = template
    return templates


def new(folder: files.PathLike = ".") -> list[Path]:
    """Write a project in which `pytest properties` and `pytest --benchmark` run. No file is ever overwritten.

    It holds `my_problem.toml`, `my_scheme.py`, `test_my_scheme.py`, `conftest.py`, `properties/`, `benchmarks/` and a
    workflow for GitHub Actions. If one of the first three exists, nothing is written. Any other file that exists is
    left as it is, with a warning.

    Parameters
    ----------
    folder
        Where to write. It is made if need be.

    Returns
    -------
    list of Path
        The problem, the scheme and the test.

    Examples
    --------
    >>> [path.name for path in harness.new("my-project")]
    ['my_problem.toml', 'my_scheme.py', 'test_my_scheme.py']
    """
    templates = project_files(folder)
    essential = [Path(folder) / name for name in _ESSENTIAL]
    taken = [target for target in templates if target.exists() or target.is_symlink()]
    lost = [str(target) for target in essential if target in taken]
    if lost:
        raise InputError(f"nothing was written, since {' and '.join(lost)} would be lost. Name another folder.")

    missing = [target for target in templates if target not in taken]
    # All are tried before any is written, so that a refusal leaves no half project.
    for target in missing:
        files.require_writable(target)
    for target in missing:
        files.write(target, templates[target].read_bytes())
    for target in taken:
        warnings.warn(f"{target} exists, and is unchanged. Copy what it lacks from {templates[target]}.", stacklevel=2)
    return essential
