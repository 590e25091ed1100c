"""Take a problem or a function from a user's Python file, named as `file.py:name`."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from lwx import inputs, neighbours
from lwx.errors import InputError


@dataclass(frozen=True)
class Script:
    """A name in a file. It holds the file's text, so a worker can load it without the file."""

    source: str
    path: Path
    attribute: str

    @classmethod
    def named(cls, name: object) -> "Script | None":
        """Read the file of `file.py:name`. Any other name gives None."""
        if str(name).endswith(".py"):
            raise InputError(f"{name} names a file but nothing in it; write {name}:NAME")
        file, _, attribute = str(name).rpartition(":")
        if not file.endswith(".py"):
            return None
        path = Path(file).expanduser().resolve()
        try:
            return cls(decode_source(path.read_bytes()), path, attribute)
        except (OSError, SyntaxError, UnicodeError) as error:
            raise InputError(f"cannot read {file}: {error}; give a Python file") from None

    def __str__(self) -> str:
        return f"{self.attribute} in {self.path.name}"

    def load(self, *kinds: type) -> object:
        """Run the text, as an import would, and return the value of the name.

        The error for a wrong name lists the file's functions and its instances of `kinds`.
        """
        module = ModuleType("lwx_user_" + hashlib.sha256(bytes(self.path)).hexdigest()[:12])
        module.__file__ = str(self.path)
        sys.modules[module.__name__] = module
        with self.blamed(), neighbours.importable(self.path, self.source):
            exec(compile(self.source, self.path, "exec"), vars(module))
        if self.attribute not in vars(module):
            names = [
                name
                for name, value in vars(module).items()
                if isinstance(value, kinds)
                or (inspect.isfunction(value) and value.__module__ == module.__name__)
            ]
            inputs.one_of(f"name in {self.path.name}", self.attribute, names)
        return getattr(module, self.attribute)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Report an exception as a mistake in this file, and keep its prints out of results."""
        try:
            with redirect_stdout(sys.stderr):
                yield
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.path.name} failed: {describe_failure(error)}") from error


def named_function(given: object, purpose: str) -> tuple[str, Callable[..., Any]] | None:
    """The function that is given as such or as `file.py:name`, with its name; or else None."""
    if callable(given):
        return name_of(given), given
    if not (script := Script.named(given)):
        return None
    if not callable(function := script.load()):
        raise InputError(f"{script} is no function; {purpose}")
    return script.attribute, function


def name_of(function: object) -> str:
    return getattr(function, "__name__", type(function).__name__)


def describe_failure(error: BaseException) -> str:
    """An exception from a user's code in one line, with the last place in that code."""
    libraries = (str(Path(__file__).parent), sys.prefix, sys.base_prefix, "<frozen")
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        # Code that was sent to a worker has lost its file name, but its globals have not.
        file = str(frame.f_globals.get("__file__") or frame.f_code.co_filename)
        if not file.startswith(libraries):
            place = f" ({Path(file).name}, line {line})"
    return f"{type(error).__name__}: {error}{place}"
