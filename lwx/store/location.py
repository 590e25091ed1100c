"""Paths and URLs: where a store is, where one may go, and how its host is reached."""

import inspect
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes

import fsspec
from fsspec.utils import get_protocol

from lwx.errors import InputError

Location = str | os.PathLike[str]
StorageOptions = dict[str, Any]
CONNECT_SECONDS, SILENCE_SECONDS = 30, 120  # a download may take any time while data flow
_HTTP = ("http", "https")
_HTTP_OPTIONS = {"headers", "auth", "cookies", "params", "proxy", "ssl", "timeout", "encoded"}


def local_path(where: Location) -> Path | None:
    """The absolute path of a path or a file:// URL, and None for any other URL."""
    if not isinstance(where, str | os.PathLike) or not os.fspath(where):
        shown = repr(where) if "\n" not in repr(where) else f"a {type(where).__name__}"
        raise InputError(f"the store is {shown}; give the path or URL of an ensemble's store")
    text = os.fspath(where)
    if not (scheme := re.match(r"(file|local):(//localhost(?=/)|//|(?=/))", text, re.IGNORECASE)):
        return None if "://" in text else Path(text).expanduser().resolve()
    rest = text[scheme.end() :]
    if os.name == "nt":
        rest = re.sub(r"^/(?=\w:)", "", rest)
    decoded = Path(os.fsdecode(unquote_to_bytes(os.fsencode(rest)))).expanduser()
    # fsspec takes %20 as it stands, so other programs and lwx 0.2.0 may have written there.
    literal = Path(rest).expanduser()
    return (literal if os.path.lexists(literal) and not decoded.exists() else decoded).resolve()


def is_vacant(path: Path) -> bool:
    """Whether a new store may go here."""
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def require_writable(path: Path) -> Path:
    """Refuse, before any work, a place to which nothing can be written."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if folder.is_file():
        raise InputError(f"{folder} is a file, so it cannot hold {path.name}; name another path")
    if not os.access(path if path.is_dir() else folder, os.W_OK):
        raise InputError(f"you may not write to {path}; name another path")
    return path


def require_netcdf_name(path: Path) -> Path:
    """Refuse a path that the NetCDF library cannot take."""
    try:
        str(path).encode()
    except UnicodeEncodeError:
        raise InputError(
            f"NetCDF needs a path in UTF-8, and {os.fsencode(path)!r} is not; "
            "rename it, or use a zip"
        ) from None
    return path


def file_system(url: str, options: StorageOptions) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system of a URL, and the path in it."""
    if get_protocol(url) in _HTTP:
        from aiohttp import ClientTimeout  # whose default ends any request after 300 s

        limits = ClientTimeout(total=None, sock_connect=CONNECT_SECONDS, sock_read=SILENCE_SECONDS)
        client = {"timeout": limits} | (options.get("client_kwargs") or {})
        options = options | {"client_kwargs": client}
    system, target = fsspec.url_to_fs(url, **options)
    system.invalidate_cache()
    return system, target


def options_for(
    where: Location, among: Iterable[Location], options: StorageOptions | None
) -> StorageOptions:
    """The storage options that are meant for one of the places of a call.

    If some places are on the web and others in a cloud, each gets the options of its kind.
    """
    protocols = {get_protocol(str(place)) for place in among if local_path(place) is None}
    if not options or {protocol in _HTTP for protocol in protocols} != {True, False}:
        return options or {}
    from aiohttp import ClientSession

    is_web = get_protocol(str(where)) in _HTTP
    chosen = {key: value for key, value in options.items() if (key in _HTTP_OPTIONS) == is_web}
    if client := options.get("client_kwargs"):  # both kinds have an option of this name
        for_web = inspect.signature(ClientSession).parameters
        chosen["client_kwargs"] = {k: v for k, v in client.items() if (k in for_web) == is_web}
    return chosen
