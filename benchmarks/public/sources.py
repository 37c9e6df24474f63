"""Getting the pinned files, from GitHub or from a folder, and checking their hashes."""

import hashlib
import http.client
import sys
import tomllib
import urllib.request
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from benchmarks.tasks import write_file
from fairtwin import InputError

GITHUB = "https://raw.githubusercontent.com"
_PINS = Path(__file__).with_name("sources.toml")
# In seconds, for each read from the server.
_PATIENCE = 30
_OFFLINE = "give a folder that holds the files, as in: make paper SOURCES=FOLDER"


@dataclass(frozen=True)
class Source:
    #: Its path in the cache, and in a folder of sources.
    file: str
    #: Its path on the server: the repository, the commit, and its path there.
    address: str
    sha256: str

    def matches(self, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == self.sha256


def pinned() -> list[Source]:
    return [
        Source(file, f"{repository['name']}/{repository['commit']}/{path}", sha256)
        for repository in tomllib.loads(_PINS.read_text(encoding="utf-8"))["repository"]
        for file, path, sha256 in repository["files"]
    ]


def fetch(sources: Iterable[Source], cache: Path, origin: Path | str) -> None:
    """Copy all files from a folder, or download those that the cache lacks from a server's URL."""
    for source in sources:
        target = cache / source.file
        if isinstance(origin, Path):
            write_file(target, _copy(source, origin))
        elif not (target.is_file() and source.matches(target.read_bytes())):
            write_file(target, _download(source, origin))


def _copy(source: Source, folder: Path) -> bytes:
    path = folder / source.file
    remedy = f"Get it from {GITHUB}/{source.address}"
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read this file ({error.strerror}). {remedy}") from None
    if not source.matches(content):
        raise InputError(f"{path}: its SHA-256 is not the pinned one, so it was not used. {remedy}")
    return content


def _download(source: Source, server: str) -> bytes:
    url = f"{server}/{source.address}"
    print(f"Downloading {source.file}", file=sys.stderr)
    try:
        with urllib.request.urlopen(url, timeout=_PATIENCE) as response:
            content: bytes = response.read()
    except (OSError, http.client.HTTPException) as error:
        if isinstance(error, urllib.request.HTTPError):
            error.close()
        raise InputError(
            f"{url}: the download failed ({getattr(error, 'reason', error)}). The files so far "
            f"are kept. Try again, or {_OFFLINE}"
        ) from None
    if not source.matches(content):
        raise InputError(
            f"{url}: the download's SHA-256 is not the pinned one, so it was not kept. A proxy may "
            f"have altered it. Try again, or {_OFFLINE}"
        )
    return content
