"""Read the files of a store, and tell a failure to read from damage to what was read."""

import asyncio
import errno
import time
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from fsspec import AbstractFileSystem
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest
from zarr.buffer import cpu
from zarr.storage import MemoryStore

from lwx.errors import StoreError

T = TypeVar("T")
PAUSES = (0.1, 0.4, 1.5)  # seconds before each further attempt
_DECODING_ERRORS = (ValueError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)
# These libraries report bad data as a RuntimeError, as Python does a lack of threads.
_DECODERS = ("blosc", "zstd", "lz4", "netcdf", "encrypted")


class ReadError(StoreError):
    """A file could not be read, which says nothing about its contents."""

    @classmethod
    def of(cls, place: object, cause: object) -> "ReadError":
        return cls(
            f"cannot read {place}: {str(cause) or type(cause).__name__}; "
            "check the disk, the network and your access, and repeat the command"
        )


def retried(action: Callable[[], T], may_pass: Callable[[Exception], bool]) -> T:
    """Call `action`, and again after each of the pauses while its error may be a passing one."""
    for pause in PAUSES:
        try:
            return action()
        except Exception as error:
            if not may_pass(error):
                raise
        time.sleep(pause)
    return action()


def is_damage(error: Exception) -> bool:
    """Whether an error says that bytes were read, and failed their checksum or their codec."""
    if isinstance(error, RuntimeError) and any(name in str(error).lower() for name in _DECODERS):
        return True
    return isinstance(error, _DECODING_ERRORS) and not isinstance(error, OSError)


def decoded(load: Callable[[], T]) -> tuple[T | None, str]:
    """The result of `load` and "", or else None and the damage. Other errors are raised.

    Damage must show twice, since bytes may also be garbled on their way.
    """
    cause = ""
    for _ in range(2):
        try:
            return load(), ""
        except Exception as error:
            if not is_damage(error):
                raise
            cause = f"damaged: {str(error).partition('. ')[0] or type(error).__name__}"
    return None, cause


class Files:
    """The files of a store, by their keys, such as "gap/zarr.json"."""

    def __init__(self, place: object) -> None:
        self.place = place
        self.forbidden: set[str] = set()  # keys that may be absent, or only withheld

    def read(self, key: str) -> bytes | None:
        """The contents, or None if there is no such file. A lasting failure is a `ReadError`."""
        try:
            return retried(lambda: self._read(key), lambda error: not self._is_damage(error))
        except Exception as error:
            if self._is_damage(error):
                raise
            raise ReadError.of(f"{self.place}/{key}", error) from error

    def require_certain_absence(self, node: str) -> None:
        """Before values of a node are called lost, make sure that no host withheld them."""
        for key in sorted(self.forbidden.copy()):
            if key.startswith(f"{node}/c/"):
                raise ReadError.of(f"{self.place}/{key}", "the host forbids it (403)")

    def children(self, node: str) -> list[str]:
        """The names in a folder, in which "" is the top."""
        raise NotImplementedError

    def _read(self, key: str) -> bytes | None:
        raise NotImplementedError

    def _is_damage(self, error: Exception) -> bool:
        return False


class Folder(Files):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.path = path

    def children(self, node: str) -> list[str]:
        return retried(
            lambda: sorted(child.name for child in (self.path / node).iterdir() if child.is_dir()),
            lambda error: isinstance(error, OSError),
        )

    def _read(self, key: str) -> bytes | None:
        file = self.path / key
        try:
            return file.read_bytes()
        except (IsADirectoryError, NotADirectoryError):
            return None
        except FileNotFoundError:
            # A link to an unmounted disk, or a store that has vanished, is not an absent file.
            links = (self.path / part for part in (Path(key), *Path(key).parents))
            if any(link.is_symlink() and not link.exists() for link in links):
                raise OSError(errno.EIO, "it is a link to a file that is not there") from None
            if file.exists() or not self.path.exists():
                raise
            return None


class Archive(Files):
    """A store in a zip, under a prefix that is empty or ends in a slash."""

    def __init__(self, path: Path, prefix: str) -> None:
        super().__init__(path)
        self._prefix, self._zip = prefix, zipfile.ZipFile(path)

    def __reduce__(self) -> tuple[object, ...]:
        return Archive, (self.place, self._prefix)

    def children(self, node: str) -> list[str]:
        start = f"{self._prefix}{node}/" if node else self._prefix
        inside = (name[len(start) :] for name in self._zip.namelist() if name.startswith(start))
        return sorted({name.partition("/")[0] for name in inside if "/" in name})

    def _read(self, key: str) -> bytes | None:
        try:
            return self._zip.read(self._prefix + key)
        except KeyError:
            return None
        except OSError as error:
            if error.errno in (errno.EINVAL, None):  # a negative offset, or a false codec
                raise zipfile.BadZipFile(error) from error
            raise

    def _is_damage(self, error: Exception) -> bool:
        return is_damage(error)


class Remote(Files):
    def __init__(self, url: str, system: AbstractFileSystem, root: str) -> None:
        super().__init__(url.rstrip("/"))
        self._system, self._root = system, root.rstrip("/")

    def children(self, node: str) -> list[str]:
        try:
            names = self._system.ls(f"{self._root}/{node}".rstrip("/") + "/", detail=False)
        except Exception as error:
            raise ReadError.of(f"the list of {self.place}/{node}", error) from error
        return sorted({name.rstrip("/").rpartition("/")[2] for name in names})

    def _read(self, key: str) -> bytes | None:
        """Read a file. A host that forbids listing, as S3 does, answers 403 if it is absent."""
        for _ in range(2):
            try:
                with suppress(FileNotFoundError, IsADirectoryError, NotADirectoryError):
                    return self._system.cat_file(f"{self._root}/{key}")
                return None
            except Exception as error:
                if not is_forbidden(error):
                    raise
        self.forbidden.add(key)
        return None


def is_forbidden(error: Exception) -> bool:
    return isinstance(error, PermissionError) or getattr(error, "status", None) == 403


class ReadingStore(MemoryStore):
    """`Files` as a Zarr store, with the given contents for the top-level zarr.json."""

    def __init__(self, files: Files, top: bytes) -> None:
        super().__init__(read_only=True)
        self._files, self._top = files, top

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        if key == "zarr.json":
            return await as_buffer(self._top, prototype, byte_range)
        return await as_buffer(
            await asyncio.to_thread(self._files.read, key), prototype, byte_range
        )


async def as_buffer(
    content: bytes | None, prototype: BufferPrototype | None, byte_range: ByteRequest | None
) -> Buffer | None:
    """The part of a file that Zarr asked for."""
    if content is None:
        return None
    whole = (prototype.buffer if prototype else cpu.Buffer).from_bytes(content)
    return await MemoryStore({"file": whole}).get("file", prototype, byte_range)
