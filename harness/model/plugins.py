"""Run users' code, and turn its mistakes into one message that points at their line."""

import hashlib
import importlib.util
import inspect
import linecache
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from itertools import takewhile
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from harness.arrays import Array
from harness.errors import HarnessError, InputError, PluginError, PluginExit
from harness.tracing.shims import traceable

_HINTS = {
    "truth value of an array": "`if`, `min` and `max` need one number, but y is an array of many points: "
    "use np.where, np.minimum or np.maximum.",
    "can be converted to Python scalars": "Functions from `math` take one number: use NumPy's, such as np.tanh.",
    "read-only": "The inputs must not be changed in place: write y = y * 2, not y *= 2, or work on y.copy().",
    "could not be broadcast": "y is (..., n) and z is (..., n, k): reduce with axis=-1, keepdims=True.",
}


def locate(function: Callable[..., Any]) -> str:
    """Where a function is defined, as `file:line`."""
    code = getattr(inspect.unwrap(getattr(function, "func", function)), "__code__", None)
    return f"{_short(code.co_filename)}:{code.co_firstlineno}" if code else repr(function)


def call_plugin(function: Callable[..., Any], *arguments: Any, **parameters: Any) -> Any:
    """Call a user's function on read-only arrays."""
    try:
        return traceable(function)(*map(_read_only, arguments), **parameters)
    except (HarnessError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        code = getattr(function, "__code__", None)
        kind = PluginExit if isinstance(error, SystemExit) else PluginError
        raise kind(_explain(error, code.co_filename if code else "", locate(function))) from error


def real_array(value: Any, function: Callable[..., Any]) -> Array:
    """What a user's function returned, as an array of real numbers."""
    if not hasattr(value, "__array_function__"):
        if not isinstance(value, int | float | list | np.number):
            what = "nothing; is a `return` missing?" if value is None else f"a {type(value).__name__}."
            raise PluginError(f"{locate(function)}: the function must return an array, but returned {what}")
        value = call_plugin(np.asarray, value)
    if isinstance(value, np.ndarray) and value.dtype.kind != "f":
        if value.dtype.kind not in "iub":
            raise PluginError(f"{locate(function)}: the function returned {value.dtype} values, not reals.")
        return value.astype(float)
    return value


def import_file(path: Path) -> ModuleType:
    """Run a Python file as a module of its own, whatever it is called and whatever else has that name."""
    path = path.resolve()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot open {_short(str(path))}: {error.strerror}.") from None
    name = "_harness_plugin_" + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__, module.__package__ = str(path), _package_of(path)
    module.__spec__ = ModuleSpec(f"{module.__package__}.{name}", None)
    linecache.checkcache(str(path))
    try:
        with importing(str(path), path.parent):
            # Compiled here, since a cached .pyc can miss an edit made within the same second.
            exec(compile(source, str(path), "exec", dont_inherit=True), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    return module


@contextmanager
def importing(what: str, *folders: Path) -> Iterator[None]:
    """Around the import of a user's code, which may itself import from `folders` and from the current one."""
    folders = (*folders, Path.cwd())
    # Last on the path, so that nothing there can shadow an installed package.
    sys.path.extend(folder for folder in dict.fromkeys(map(str, folders)) if folder not in sys.path)
    try:
        yield
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(_explain(error, what, _short(what)) + _hiding(error, [*Path(what).parents])) from error


def _hiding(error: BaseException, folders: list[Path]) -> str:
    """What to do if an import failed because an installed package has the name of the user's own."""
    name = ((error.name or "") if isinstance(error, ImportError) else "").partition(".")[0]
    found = Path(getattr(sys.modules.get(name), "__file__", None) or ".")
    own = [one for folder in [*folders, Path.cwd()] for one in (folder / name, folder / f"{name}.py") if one.exists()]
    if not (found.is_file() and own) or any(map(found.is_relative_to, own)):
        return ""
    return (
        f"\n`{name}` is the installed package in {found.parent}, which hides your {_short(str(own[0]))}. "
        f"Rename yours, or import from it relatively, as in `from .helpers import radius`."
    )


class _Packages:
    """An import hook that finds a package in a given folder. None is run until something imports it."""

    folders: ClassVar[dict[str, Path]] = {}

    @classmethod
    def add(cls, folder: Path, name: str | None = None) -> str:
        """Without a name, it gets one that nothing else has."""
        name = name or "_harness_package_" + hashlib.sha256(bytes(folder)).hexdigest()[:16]
        if cls not in sys.meta_path:
            sys.meta_path.insert(0, cls)
        cls.folders[name] = folder
        return name

    @classmethod
    def find_spec(cls, name: str, *_: object) -> ModuleSpec | None:
        if (folder := cls.folders.get(name)) is None:
            return None
        if _is_package(folder):
            return importlib.util.spec_from_file_location(name, folder / "__init__.py")
        spec = ModuleSpec(name, None)
        spec.submodule_search_locations = [str(folder)]
        return spec


def _package_of(path: Path) -> str:
    """Make the folder of a file importable, and name it. A folder without `__init__.py` serves relative imports."""
    below_here = [folder for folder in path.parents if Path.cwd() in folder.parents]
    packages = [*takewhile(_is_package, path.parents), *filter(_is_package, below_here)]
    top = min(packages or below_here or [path.parent], key=lambda folder: len(folder.parts))
    if packages and str(top.parent) not in sys.path:
        sys.path.append(str(top.parent))
    is_free = top.name.isidentifier() and top.name not in {"schemes", *sys.modules, *sys.stdlib_module_names}
    is_loaded = str(top) in getattr(sys.modules.get(top.name), "__path__", ())
    name = _Packages.add(top, top.name if packages and (is_free or is_loaded) else None)
    return ".".join([name, *path.parent.relative_to(top).parts])


def _is_package(folder: Path) -> bool:
    return (folder / "__init__.py").is_file()


def import_installed(name: str) -> ModuleType:
    """Import an installed module, even if a user's file, such as schemes.py, hides its package."""
    package, _, inner = name.partition(".")
    if inner and (visible := importlib.util.find_spec(package)) and not _holds(visible, inner):
        for spec in (PathFinder.find_spec(package, [folder]) for folder in sys.path):
            if spec and spec.origin and _holds(spec, inner):
                return importlib.import_module(f"{_Packages.add(Path(spec.origin).parent)}.{inner}")
    return importlib.import_module(name)


def _holds(package: ModuleSpec, inner: str) -> bool:
    return PathFinder.find_spec(inner.partition(".")[0], package.submodule_search_locations or []) is not None


def _read_only(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.flags.writeable:
        value = value.view()
        value.flags.writeable = False
    return value


def _explain(error: BaseException, filename: str, fallback: str) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename]
    place, line, text = fallback, "", str(error)
    if isinstance(error, SyntaxError) and error.filename:
        place, line, text = f"{_short(error.filename)}:{error.lineno}", error.text or "", error.msg
    elif frames:
        place, line = f"{_short(filename)}:{frames[-1].lineno}", frames[-1].line or ""
    kind = "" if isinstance(error, HarnessError) else f"{type(error).__name__}: "
    hints = [hint for symptom, hint in _HINTS.items() if symptom in text]
    shown = [f"    {line.strip()}"] if line.strip() else []
    return "\n".join([f"{place}: {kind}{text}".removesuffix(": "), *shown, *hints])


def _short(filename: str) -> str:
    path = Path(filename)
    return str(path.relative_to(Path.cwd())) if path.is_relative_to(Path.cwd()) else filename
