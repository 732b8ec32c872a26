"""Import a user's file or module without clashing with installed packages, and find the object that is named in it."""

import hashlib
import importlib.util
import linecache
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from itertools import takewhile
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, TypeVar

from harness.errors import InputError, PluginError, unknown
from harness.model.plugins import explain_error, short_path

Member = TypeVar("Member")


def import_source(source: str) -> ModuleType:
    """Import `file.py` or `package.module`.

    A module below the current folder comes before an installed one, as with `python -m`.
    """
    if source.lower().endswith(".py"):
        return import_file(Path(source).expanduser())
    if not all(word.isidentifier() for word in source.split(".")):
        raise InputError(f"{source!r} is neither a Python file nor the name of a module.")
    local_file = Path(*source.split(".")).with_suffix(".py")
    if local_file.is_file():
        return import_file(local_file)
    with _importing(source):
        return importlib.import_module(source)


def find_member(
    members: Mapping[str, Any], name: str, kind: type[Member], *, source: str, noun: str, maker: str
) -> tuple[str, Member]:
    """The name and value of the member called `name`, or, if that is empty, of the only member of this `kind`.

    For messages, `source` is the module, `noun` is what the kind is called, and `maker` is how to make one.
    """
    candidates = {key: value for key, value in members.items() if isinstance(value, kind)}
    if name in candidates:
        return name, candidates[name]
    if name in members:
        raise InputError(f"{name} in {source} is not a {noun}. Make it one with {maker}.")
    if not candidates:
        raise InputError(f"{source} defines no {noun}. Make one with {maker}.")
    if name:
        raise unknown(noun, name, candidates, source)
    if len(candidates) > 1:
        raise InputError(f"say which {noun}, as {source}:name. It defines {', '.join(candidates)}.")
    return next(iter(candidates.items()))


def import_file(path: Path) -> ModuleType:
    """Run a Python file as a module of its own, whatever it is called and whatever else has that name.

    The module is named by a hash of its path and text, so a file runs once, and again after it is edited.
    """
    path = path.resolve()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot open {short_path(str(path))}: {error.strerror}.") from None
    name = "_harness_plugin_" + _short_hash(bytes(path) + source)
    if name in sys.modules:
        return sys.modules[name]

    module = ModuleType(name)
    sys.modules[name] = module
    module.__file__ = str(path)
    module.__package__ = _register_package_of(path)
    module.__spec__ = ModuleSpec(f"{module.__package__}.{name}", None)
    linecache.checkcache(str(path))  # so that messages show the lines as they are now
    try:
        with _importing(str(path), path.parent):
            # Compiled here, since a cached .pyc can miss an edit made within the same second.
            exec(compile(source, str(path), "exec", dont_inherit=True), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def import_installed(name: str) -> ModuleType:
    """Import an installed module, even if a user's file, such as schemes.py, hides its package."""
    package, _, submodule = name.partition(".")
    if submodule and _is_hidden(package, submodule):
        for folder in sys.path:
            spec = PathFinder.find_spec(package, [folder])
            if spec and spec.origin and _has_submodule(spec, submodule):
                alias = _FolderFinder.register(Path(spec.origin).parent)
                return importlib.import_module(f"{alias}.{submodule}")
    return importlib.import_module(name)


def _is_hidden(package: str, submodule: str) -> bool:
    """Whether Python finds something else by the name of the package, which lacks the submodule."""
    visible = importlib.util.find_spec(package)
    return visible is not None and not _has_submodule(visible, submodule)


def _has_submodule(package: ModuleSpec, submodule: str) -> bool:
    first_part = submodule.partition(".")[0]
    return PathFinder.find_spec(first_part, package.submodule_search_locations or []) is not None


@contextmanager
def _importing(source: str, *folders: Path) -> Iterator[None]:
    """Let a user's code import from `folders` and from the current one, and turn its failure into a `PluginError`."""
    for folder in (*folders, Path.cwd()):
        _append_to_path(folder)
    try:
        yield
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        message = explain_error(error, source, fallback=short_path(source))
        raise PluginError(message + _advice_on_hidden_module(error, source)) from error


def _append_to_path(folder: Path) -> None:
    """Put the folder last on `sys.path`, so that nothing in it can hide an installed package."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _advice_on_hidden_module(error: BaseException, source: str) -> str:
    """A line of advice if an import failed because an installed package has the name of the user's own, else ""."""
    if not (isinstance(error, ImportError) and error.name):
        return ""
    name = error.name.partition(".")[0]
    imported = Path(getattr(sys.modules.get(name), "__file__", None) or ".")
    own_paths = []
    for folder in (*Path(source).parents, Path.cwd()):
        own_paths += [path for path in (folder / name, folder / f"{name}.py") if path.exists()]
    imported_is_own = any(imported.is_relative_to(path) for path in own_paths)
    if not own_paths or not imported.is_file() or imported_is_own:
        return ""
    return (
        f"\n`{name}` is the installed package in {imported.parent}, which hides your {short_path(str(own_paths[0]))}. "
        f"Rename yours, or import from it relatively, as in `from .helpers import radius`."
    )


class _FolderFinder:
    """An import hook that serves registered folders as packages. None is run until something imports it."""

    folders: ClassVar[dict[str, Path]] = {}

    @classmethod
    def register(cls, folder: Path, name: str | None = None) -> str:
        """Make the folder importable, and return its name. Without a `name` it gets one that nothing else has."""
        if name is None:
            name = "_harness_package_" + _short_hash(bytes(folder))
        if cls not in sys.meta_path:
            sys.meta_path.insert(0, cls)
        cls.folders[name] = folder
        return name

    @classmethod
    def find_spec(cls, name: str, *_: object) -> ModuleSpec | None:
        folder = cls.folders.get(name)
        if folder is None:
            return None
        if _is_package(folder):
            return importlib.util.spec_from_file_location(name, folder / "__init__.py")
        namespace = ModuleSpec(name, None)
        namespace.submodule_search_locations = [str(folder)]
        return namespace


def _register_package_of(path: Path) -> str:
    """Make the folder of a file importable, and return its dotted name, so that the file's relative imports work.

    The root is the outermost package around the file. If there is none, a plain folder serves: the outermost below
    the current one, or else the file's own.
    """
    below_here = [folder for folder in path.parents if Path.cwd() in folder.parents]
    packages = [*takewhile(_is_package, path.parents), *filter(_is_package, below_here)]
    if packages:
        root = _outermost(packages)
        _append_to_path(root.parent)
        root_name = _FolderFinder.register(root, _own_name_if_free(root))
    else:
        root = _outermost([*below_here, path.parent])
        root_name = _FolderFinder.register(root)
    return ".".join([root_name, *path.parent.relative_to(root).parts])


def _own_name_if_free(package: Path) -> str | None:
    """The name of a package's folder, unless another module has that name."""
    name = package.name
    is_loaded_already = str(package) in getattr(sys.modules.get(name), "__path__", ())
    is_taken = name in {"schemes", *sys.modules, *sys.stdlib_module_names}
    if is_loaded_already or (name.isidentifier() and not is_taken):
        return name
    return None


def _outermost(folders: list[Path]) -> Path:
    return min(folders, key=lambda folder: len(folder.parts))


def _is_package(folder: Path) -> bool:
    return (folder / "__init__.py").is_file()


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
