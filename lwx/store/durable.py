"""Files that are whole or absent after any crash, and the lock that admits one writer."""

import asyncio
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from zarr.core.buffer import Buffer
from zarr.storage import LocalStore

from lwx.errors import InputError, StoreError

# Inside an array's folder, where Zarr lists nothing and so warns of nothing.
PRIVATE = Path("state", ".writer")


class DurableStore(LocalStore):
    """A folder whose every write has reached the disk when it returns. Zarr's own never syncs."""

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.set_sync, key, value)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)

    def set_sync(self, key: str, value: Buffer) -> None:
        write_file(self.root, self.root / key, value.as_numpy_array().data)


def write_file(store: Path, path: Path, content: bytes | memoryview) -> None:
    """Replace a file of a store."""
    draft = store / PRIVATE / f"{uuid.uuid4().hex}.draft"
    try:
        _make_folder(draft.parent)
        _make_folder(path.parent)
        draft.write_bytes(content)
        publish(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def publish(draft: Path, path: Path) -> None:
    """Move a finished file or folder into place, for good."""
    _sync(draft)
    draft.replace(path)
    _sync(path.parent)


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A hidden path beside `path`, which becomes `path` if the block succeeds."""
    prefix = f".{path.name}.draft-"
    draft = path.with_name(prefix + uuid.uuid4().hex)
    try:
        with reporting(path):
            _make_folder(path.parent)
            yield draft
            if draft.is_dir() and (path / "zarr.json").exists():  # another was quicker
                raise busy(path)
            publish(draft, path)
        for stale in path.parent.iterdir():  # left by killed processes
            if stale.name.startswith(prefix):
                _remove(stale)
    finally:
        _remove(draft)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a store's lock, which the operating system releases if the holder dies."""
    lock = FileLock(path / PRIVATE / "lock", blocking=False)
    with reporting(path):
        _make_folder(path / PRIVATE)
        try:
            lock.acquire()
        except Timeout:
            raise busy(path) from None
    try:
        for draft in (path / PRIVATE).glob("*.draft"):
            draft.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


def busy(path: Path) -> InputError:
    return InputError(
        f"{path} is locked: another run is writing to it; wait for that one, or write to "
        "another store and join the two with `lwx merge`"
    )


@contextmanager
def reporting(path: Path) -> Iterator[None]:
    """Turn a failed write, such as to a full disk, into one message."""
    try:
        yield
    except StoreError:
        raise
    except OSError as error:
        meant = re.sub(r"\.([^/\\]+)\.draft-[\w-]+$", r"\1", str(path))  # not its hidden draft
        raise StoreError(
            f"cannot write {meant}: {error.strerror or error}; nothing finished is lost, so "
            "mend that and repeat the command"
        ) from error


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _sync(folder.parent)


def _sync(path: Path) -> None:
    if os.name == "nt" and path.is_dir():  # Windows cannot open a folder
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif path.exists():
        path.unlink()
