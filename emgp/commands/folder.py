"""The folder of `emgp fit`. Results are drafted beside the checkpoint until they are whole."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from emgp._files import expanded, is_private, replacing
from emgp.errors import InputError
from emgp.tables.write import check_writable

MODEL, REPORT = "model.emgp", "report.html"
_CHECKPOINT_FILES = ("chain-*.npz", "plan.npz", ".*.partial", MODEL, REPORT)


@dataclass(frozen=True)
class Folder:
    path: Path

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoint"

    @property
    def _checkpoints(self) -> list[Path]:
        """Each of several targets has its own."""
        return [*self.checkpoint.glob("target-*"), self.checkpoint]

    @property
    def unfinished(self) -> bool:
        return any((own / "plan.npz").exists() for own in self._checkpoints)

    @property
    def finished(self) -> bool:
        model = self.path / MODEL
        return model.is_file() and model.stat().st_size > 0

    @contextmanager
    def claimed(self, overwrite: bool) -> Iterator[None]:
        """Make sure that the results can go here, and keep other fits out meanwhile.

        Only with `overwrite` may there be results already.
        """
        if self.path.is_file():
            raise InputError(f"{self.path} is a file. Give --out the name of a folder.")
        with ExitStack() as stack:
            for new in reversed([self.path, *self.path.parents]):
                if not os.path.lexists(new):
                    stack.callback(_remove_if_empty, new)
            require_writable(self.path, make=True)
            stack.enter_context(_locked(self.path))
            for result in (self.path / MODEL, self.path / REPORT):
                require_vacant(result, overwrite)
            yield

    def publish(self, private: bool) -> None:
        """Put the drafts in place. No model is left beside the report of another.

        They are for their owner alone if `private`, or if the results that they replace were.
        """
        earlier = [file for name in (MODEL, REPORT) if (file := self.path / name).exists()]
        private = private or any(is_private(file, self.path) for file in earlier)
        (self.path / REPORT).unlink(missing_ok=True)
        for name in (MODEL, REPORT):
            if (self.checkpoint / name).exists():
                with replacing(self.path / name, private=private) as result:
                    result.write((self.checkpoint / name).read_bytes())
        self.discard_checkpoint()

    def discard_checkpoint(self) -> None:
        """Any file of the user's stays. The plan outlasts its chains, which are void without it."""
        for own in self._checkpoints:
            for pattern in _CHECKPOINT_FILES:
                for file in own.glob(pattern):
                    file.unlink(missing_ok=True)
            _remove_if_empty(own)


def model_file(path: Path) -> Path:
    file = path / MODEL if path.is_dir() else path
    if not file.exists():
        raise InputError(
            f"The fit in {path} has not finished. Run its emgp fit command again to resume it."
            if Folder(path).unfinished
            else f"There is no model at {path}. Give the folder of a fit, and then the table."
        )
    return file


def checked_output(name: str, overwrite: bool) -> Path:
    """The file of a table that is yet to be worked out, if it can be written."""
    out = expanded(name)
    check_writable(out)
    require_vacant(out, overwrite)
    if out.is_file() or not out.exists():
        require_writable(out.resolve().parent)
    return out


def require_vacant(file: Path, overwrite: bool) -> None:
    """An empty file, a pipe or a device holds nothing to lose."""
    if file.is_dir():
        raise InputError(f"{file} is a folder, where a file must go. Choose another --out.")
    if file.is_file() and file.stat().st_size and not overwrite:
        raise InputError(
            f"{file} already exists. Choose another --out, or add --overwrite to replace it."
        )


def require_writable(folder: Path, *, make: bool = False) -> None:
    try:
        if make:
            folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"emgp")
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Give --out a place that you can write to."
        ) from error


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system lifts the lock however the process ends. Where it has no locks, there is none."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            with suppress(OSError):
                try:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InputError(
                        f"Another fit is running in {folder}. Wait for it, or choose another --out."
                    ) from None
        yield
