"""What passes between a caller and its workers, beside the work itself."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path

from trajcert.core.errors import InputError
from trajcert.core.version import version

# The current folder, sys.path and torch's thread count belong to the process, and a worker may have threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Origin:
    """The caller's version, and the folder that its relative paths start from."""

    folder: Path
    version: str

    @classmethod
    def at(cls, folder: Path) -> Origin:
        return cls(folder, version())

    @contextmanager
    def entered(self) -> Iterator[None]:
        if (found := version()) != self.version:
            raise InputError(f"A worker has trajcert {found}, not {self.version}. Install the same on all.")
        if not self.folder.is_dir():
            raise InputError(f"{self.folder}: a worker cannot see this folder. Share it under the same path.")
        with _ONE_AT_A_TIME, chdir(self.folder):
            yield


@dataclass(frozen=True)
class Lost:
    """In place of a result that no worker gave back."""

    reason: str


WORKER_DIED = "The worker process died, as when memory runs out or a simulator crashes."
