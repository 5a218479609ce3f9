"""Write a file so that it is never seen half done, nor by those who may not see its rows."""

import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from emgp.errors import InputError


def expanded(path: str | os.PathLike[str]) -> Path:
    """`path` with the home folder for its `~`. A name such as `~draft` stays as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def is_private(source: str | os.PathLike[str], folder: Path) -> bool:
    """Whether `source` is closed to anyone who could read an ordinary file in `folder`."""
    file, place = expanded(source).resolve(), folder.resolve()
    needs = {part: stat.S_IXGRP | stat.S_IXOTH for part in file.parents}
    needs[file] = stat.S_IRGRP | stat.S_IROTH
    own = (part for part in needs if not place.is_relative_to(part))
    return not file.is_file() or any(needs[part] & ~part.stat().st_mode for part in own)


@contextmanager
def replacing(path: Path, make_folder: bool = True, private: bool = False) -> Iterator[BinaryIO]:
    """`path` holds either what it held before or the whole new file, whenever the process dies.

    A `private` file is for its owner alone. No file is more open than the one that it replaces.
    """
    mode = 0o600 if private else 0o666
    partial = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex}.partial")
    try:
        if make_folder:
            path.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if path.is_file():
                partial.chmod(path.stat().st_mode & mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose a folder that exists and that you "
            "can write to, on a disk with room."
        ) from error
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def write_text(path: Path, text: str, private: bool = False) -> None:
    with replacing(path, private=private) as file:
        file.write(text.encode(errors="replace"))
