"""The user's own Python modules, made importable on workers that lack their files."""

import sys
from collections.abc import Iterable
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_loader
from pathlib import Path
from types import ModuleType

from lwx.neighbours import is_installed


class SourceImporter(MetaPathFinder, SourceLoader):  # type: ignore[misc]
    """Imports modules from their text, if no other importer finds them."""

    def __init__(self, modules: Iterable[ModuleType]) -> None:
        files = {module.__name__: str(module.__file__) for module in modules}
        self.files = {name: file for name, file in files.items() if Path(file).is_file()}
        self.texts = {file: Path(file).read_bytes() for file in self.files.values()}

    def install(self) -> None:
        for earlier in [finder for finder in sys.meta_path if isinstance(finder, SourceImporter)]:
            if earlier.files.keys() & self.files.keys():  # left by a run that was killed
                earlier.remove()
        sys.meta_path.append(self)

    def remove(self) -> None:
        """Stop importing, and unload the modules, so that the next run gets its own versions."""
        sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not self]
        for name in self.files:
            if getattr(sys.modules.get(name), "__loader__", None) is self:
                del sys.modules[name]

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return spec_from_loader(name, self) if name in self.files else None

    def get_filename(self, name: str) -> str:
        return self.files[name]

    def get_data(self, path: str) -> bytes:
        return self.texts[path]


def users_modules() -> list[ModuleType]:
    """The imported modules that no package manager installed, so that workers may lack them."""
    return [module for module in list(sys.modules.values()) if _is_users(module)]


def _is_users(module: object) -> bool:
    return (
        isinstance(module, ModuleType)
        and isinstance(file := vars(module).get("__file__"), str)
        and file.endswith(".py")
        and sys.modules.get(module.__name__) is module
        and not is_installed(module.__name__, file)
    )
