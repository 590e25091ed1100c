"""Let a user's file import the modules beside it, even if other folders have some of their names.

Python keeps one module for each name. The module that has a name first keeps it. A later file gets
its own neighbour of that name while it is loaded, and so must import it at once, not in a function.
"""

import ast
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from lwx.errors import InputError

_folders_on_path: set[Path] = set()  # those that `importable` has added to sys.path


@contextmanager
def importable(file: Path, source: str) -> Iterator[None]:
    """Run the top level of `file`, whose text is `source`, in this block."""
    folder = file.parent
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # last, so that neighbours shadow no installed package
        _folders_on_path.add(folder)
    rivals = {name: rival for name in _names_in(folder) if (rival := _rival(name, folder))}
    if rivals and (too_late := rivals.keys() & _imported_later(source, folder)):
        name = min(too_late)
        raise InputError(
            f"{file} needs its own module {name!r} inside a function, where it would get "
            f"{rivals[name]}; move the import to the top of its file, or rename one of the two"
        )
    finder = _FolderFinder(folder, set(rivals))
    set_aside = finder.unload()
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        finder.unload()
        sys.modules.update(set_aside)


def is_installed(name: str, location: str) -> bool:
    """Whether a module is part of Python, of lwx or of an installed package."""
    if name.partition(".")[0] in ("lwx", *sys.stdlib_module_names):
        return True
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(location).parts)


class _FolderFinder(MetaPathFinder):
    """Finds the modules of some names in one folder."""

    def __init__(self, folder: Path, names: set[str]) -> None:
        self.folder, self.names = folder, names

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, [str(self.folder)]) if name in self.names else None
        if spec and spec.submodule_search_locations is not None:
            spec.submodule_search_locations = [str(self.folder / name)]  # and no other folder
        return spec

    def unload(self) -> dict[str, ModuleType]:
        """Take the modules of these names, and their submodules, out of `sys.modules`."""
        loaded = [name for name in list(sys.modules) if name.partition(".")[0] in self.names]
        return {name: sys.modules.pop(name) for name in loaded}


def _names_in(folder: Path) -> set[str]:
    """The names of the Python files and the folders in a folder, which a worker may lack."""
    names: set[str] = set()
    with suppress(OSError):
        names = {p.stem for p in folder.iterdir() if p.suffix == ".py" or not p.suffix}
    return {name for name in names if name.isidentifier() and not name.startswith("__")}


def _rival(name: str, folder: Path) -> Path | None:
    """The user's module in another folder that `import name` would give in place of our own."""
    spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
    if spec is None:
        return None
    elsewhere = [place for place in _locations(spec) if place.parent.resolve() != folder]
    if not elsewhere or is_installed(name, str(elsewhere[0])):
        return None
    rival = elsewhere[0]
    if spec.has_location and rival.parent not in _folders_on_path:
        # As in Python, a folder without __init__.py gives way to a module on the user's own path.
        own = PathFinder.find_spec(name, [str(folder)])
        return rival if own and own.has_location else None
    return rival if _files_of(name, folder) else None


def _locations(spec: ModuleSpec) -> list[Path]:
    """The folders of a package, or the file of a module. A built-in module has none."""
    if spec.submodule_search_locations:
        return [Path(folder) for folder in spec.submodule_search_locations]
    return [Path(spec.origin)] if spec.origin and spec.has_location else []


def _files_of(name: str, folder: Path) -> list[Path]:
    module = folder / f"{name}.py"
    return [module] if module.is_file() else list((folder / name).rglob("*.py"))


def _imported_later(source: str, folder: Path) -> set[str]:
    """What the functions of a file and of its neighbours import, directly or through others."""
    waiting, seen = list(_imports(source, package="")), set()
    while waiting:
        name, later = entry = waiting.pop()
        if entry not in seen:
            seen.add(entry)
            for file in _files_of(name, folder):
                imports = _imports(file.read_bytes(), package=name)
                waiting += [(other, later or in_function) for other, in_function in imports]
    return {name for name, later in seen if later}


def _imports(source: str | bytes, package: str) -> Iterator[tuple[str, bool]]:
    """The top-level name of each import statement, and whether it stands in a function."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # the import itself will report it
        return
    functions = [node for node in nodes if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)]
    in_function = {node for function in functions for node in ast.walk(function)}
    for node in nodes:
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [package if node.level else node.module or ""]
        yield from ((name.partition(".")[0], node in in_function) for name in names if name)
