"""Files of arrays and JSON, written atomically. Reading one runs no code.

A file is a NumPy .npz archive. Its entry `header` is UTF-8 JSON, with the keys `format`,
`version` and `content`; the other entries are plain arrays.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emgp._files import replacing
from emgp._registry import from_json, to_json
from emgp.errors import InputError

FORMAT_VERSION = 1


def write_archive(path: Path, kind: str, content: Any, arrays: Mapping[str, np.ndarray]) -> None:
    header = {"format": f"emgp {kind}", "version": FORMAT_VERSION, "content": to_json(content)}
    entries: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    entries.update(arrays)
    with replacing(path) as file:
        np.savez_compressed(file, **entries)


def read_archive(path: Path, kind: str) -> tuple[Any, dict[str, np.ndarray]]:
    if not path.is_file():
        raise InputError(f"There is no {kind} file at {path}. Check the path.")
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            _check(path, kind, header)
            arrays = {name: archive[name] for name in archive if name != "header"}
        return from_json(header["content"]), arrays
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (
        *(OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError),
        *(KeyError, ValueError, TypeError, AttributeError),
    ) as error:
        raise damaged(path, kind) from error


def damaged(path: Path, kind: str) -> InputError:
    return InputError(
        f"{path} is truncated or damaged, or is not an emgp {kind} file. "
        "Copy it again from its source, or fit the model again."
    )


def _check(path: Path, kind: str, header: dict[str, Any]) -> None:
    if header["format"] != f"emgp {kind}":
        raise InputError(f"{path} is an {header['format']} file, where a {kind} file is needed.")
    if header["version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header['version']}, from a newer emgp. "
            f"This one reads up to version {FORMAT_VERSION}: upgrade emgp."
        )
