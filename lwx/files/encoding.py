"""From a path to its bytes, and from bytes in any common encoding to plain text."""

import codecs
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO

from lwx.errors import InputError, LwxWarning

Source = str | PathLike[str] | IO[str] | IO[bytes]

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_LINE_ENDS = ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_HEAD = 4096  # enough of a file to tell its kind
_FORMATS = "save it as UTF-8 text, .xlsx, .npy, .mat or NetCDF"
_REMEDY = "check that it is the right file, and save only what is needed"


def read_text(path: str | PathLike[str], *, limit: int) -> str:
    """Return the text of a file of at most `limit` bytes, with each line end as a line feed."""
    text = decode(read_bytes(path, limit=limit), str(path))
    return re.sub(r"\A```\w*$|^```\s*\Z", "", text, flags=re.M)  # the fence of a copied example


def name_of(path: Source) -> str:
    return str(path if isinstance(path, str | PathLike) else getattr(path, "name", "the stream"))


def read_bytes(path: Source, *, limit: int) -> bytes:
    """Return the content of a file, pipe or stream of at most `limit` bytes."""
    if not isinstance(path, str | PathLike):
        if not hasattr(path, "read"):
            raise InputError(f"path is of type {type(path).__name__}; give a path or an open file")
        try:
            content = path.read(limit + 1)
        except (OSError, ValueError) as error:
            raise InputError(f"{name_of(path)} cannot be read ({error}); give its path") from None
        require_size(f"the start of {name_of(path)}", len(content), limit)
        return content.encode(errors="replace") if isinstance(content, str) else content
    file = Path(os.path.expanduser(path))  # noqa: PTH111, since Path's own fails on ~name.csv
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder; give the path of a file")
        require_size(str(path), file.stat().st_size, limit)
        with file.open("rb") as stream:
            raw = stream.read(limit + 1)  # a pipe does not tell its size
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the name and the folder") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    require_size(str(path), len(raw), limit)
    return raw


def require_size(what: str, size: int, limit: int) -> None:
    """Refuse `size` bytes if they are more than `limit`."""
    if size > limit:
        most = f"{limit / 1e6:g} MB" if limit % 2**20 else f"{limit // 2**20} MiB"
        raise InputError(f"{what} takes {size:,} bytes, over the limit of {most}; {_REMEDY}")


def require_count(what: str, count: int, noun: str, limit: int) -> None:
    if count > limit:
        raise InputError(f"{what} has {count:,} {noun}, over the limit of {limit:,}; {_REMEDY}")


@contextmanager
def damage_reported(name: str) -> Iterator[None]:
    """Turn the many errors by which libraries fail on a broken file into one message."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, NotImplementedError) or re.search("[Ff]ilter|encrypted", str(error)):
            remedy = "save it without a password, and with no compression but deflate"
            raise InputError(f"{name} uses what is not supported ({error}); {remedy}") from None
        raise InputError(f"{name} is damaged or cut short ({error}); save it again") from None


def decode(raw: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a mark, or else a legacy code page."""
    encoding = _encoding(re.sub(rb"(\0{4}){2,}|\0+\Z", b"", raw[:_HEAD]))
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{name} is binary or cut short; {_FORMATS}") from None
        # Code pages agree on digits and punctuation, so the wrong one can only garble words.
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\r" in text or not text.isascii():
        for end in _LINE_ENDS:
            text = text.replace(end, "\n")
    # A logger fills its file with NULs in advance, and leaves some where its power failed.
    is_whole = not text.endswith("\0") or text.rstrip("\0").endswith("\n")
    text = text.rstrip("\0") if is_whole else text
    hole = text.find("\0")
    text = re.sub(r"\0{8,}|\0+\Z", "\n", text) if hole >= 0 else text
    if _CONTROL.search(text[:_HEAD]) or "\0" in text:
        raise InputError(f"{name} is a binary file of an unknown kind; {_FORMATS}")
    if hole >= 0:
        line, start = text.count("\n", 0, hole) + 1, text[text.rfind("\n", 0, hole) + 1 : hole]
        message = f"{name}, line {line}: NULs follow {start[-60:]!r}, so values may be cut or lost"
        warnings.warn(message, LwxWarning, stacklevel=2)
    return text.replace("\ufeff", "").removesuffix("\x1a")  # DOS ended its files with Ctrl-Z


def _encoding(head: bytes) -> str:
    for encoding in _UNICODE:
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    if head.count(0) * 100 <= len(head):  # wide encodings have one for each digit
        return "utf-8"
    # Of the wide encodings, the right one shows the most ASCII.
    return max(
        _UNICODE[:-1],
        key=lambda wide: sum(" " <= char <= "~" for char in head.decode(wide, errors="ignore")),
    )
