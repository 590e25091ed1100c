"""Files that are whole or absent after any crash, and the lock that admits one writer."""

import asyncio
import errno
import os
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest
from zarr.storage import LocalStore

from lwx.errors import InputError, StoreError
from lwx.store.access import Folder, as_buffer, retried

if sys.platform != "win32":
    import fcntl

# Inside an array's folder, where Zarr lists nothing and so warns of nothing.
PRIVATE = Path("state", ".writer")
# How file systems, such as SMB, FUSE and Lustre, say that they lack a call.
_UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY}


class DurableStore(LocalStore):
    """A folder whose every write has reached the disk when it returns. Zarr's own never syncs."""

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        """Zarr reads a chunk to add to it, and would drop its values if it seemed absent."""
        content = await asyncio.to_thread(Folder(self.root).read, key)
        return await as_buffer(content, prototype, byte_range)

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
    retried(lambda: draft.replace(path), _is_in_use)
    _sync(path.parent)


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A hidden path beside `path`, which becomes `path` if the block succeeds."""
    path = Path(os.path.realpath(path)) if path.is_symlink() else path  # which stays a link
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
                remove(stale)
    finally:
        remove(draft)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a store's lock, which the operating system releases if the holder dies."""
    with reporting(path):
        _make_folder(path / PRIVATE)
        has_locks = _has_locks(path / PRIVATE)
        # Without locks, the existence of a file stands in for one, and may outlast its run.
        file = path / PRIVATE / ("lock" if has_locks else "running")
        if file.is_symlink():  # in a copy made of links, it is the original's lock
            file.unlink(missing_ok=True)
        lock = (FileLock if has_locks else SoftFileLock)(file, timeout=0)
        try:
            lock.acquire()
        except Timeout:
            if has_locks:
                raise busy(path) from None
            raise InputError(
                f"{busy(path)}. This file system has no flock, so if that run is dead, "
                f"delete {file}"
            ) from None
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


def _has_locks(folder: Path) -> bool:
    if sys.platform != "win32":
        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in {*_UNSUPPORTED, errno.ENOLCK}:
                    raise
                return False
    return True


def _is_in_use(error: Exception) -> bool:
    """Whether a rename failed as on Windows or SMB while another program has the file open."""
    return isinstance(error, PermissionError) or getattr(error, "errno", None) == errno.EBUSY


def _sync(path: Path) -> None:
    """Flush a file or a folder to the disk, as far as the file system can."""
    is_folder = path.is_dir()
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        try:
            _flush(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        cannot_open = is_folder and error.errno in (errno.EACCES, errno.EBADF)  # as on Windows
        if error.errno not in _UNSUPPORTED and not cannot_open:
            raise


def _flush(descriptor: int) -> None:
    # On macOS, fsync leaves the data in the drive's cache. Not every volume has the full one.
    if sys.platform != "win32" and (full := getattr(fcntl, "F_FULLFSYNC", None)):
        with suppress(OSError):
            fcntl.fcntl(descriptor, full)
            return
    os.fsync(descriptor)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    elif os.path.lexists(path):
        path.unlink(missing_ok=True)
