"""Replacing several files of a folder together, while its other files stay.

New files are written in full to a staging folder, and one rename commits them. They are then moved into
place with the first name, the seal, removed first and added last: a seal never stands beside files of
another result. If the process dies between commit and seal, `finish_replacing` completes the move.
"""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from trajcert.core.errors import InputError

Writer = Callable[[BinaryIO], object]

_STAGING = ".trajcert-staging"
_COMMITTED = ".trajcert-committed"
_PLAN = "plan.json"


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write results there ({error.strerror or error}). "
            "Give --out a folder that you can write to and that has room."
        ) from error


def prepare_folder(folder: Path, names: tuple[str, ...]) -> None:
    """Create `folder` and make sure that files called `names` can be written to it."""
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        for name in names:
            if (folder / name).is_dir():
                raise InputError(
                    f"{folder / name}: a folder is in a result file's place. Give another --out."
                )


def write_file(path: Path, content: bytes) -> None:
    """Write one file in full or not at all. Until then it is hidden, so that no reader takes it for a log."""
    draft = path.with_name(f".{path.name}.part")
    with _writing(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def replace_files(folder: Path, writers: Mapping[str, Writer | None]) -> None:
    """Write the named files and remove those whose writer is None. The first name is the seal."""
    prepare_folder(folder, tuple(writers))
    finish_replacing(folder)
    staging = folder / _STAGING
    plan = json.dumps({name: write is not None for name, write in writers.items()}).encode()
    with _writing(folder):
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            for name, write in {**writers, _PLAN: lambda file: file.write(plan)}.items():
                if write is not None:
                    with (staging / name).open("wb") as file:
                        write(file)
                        file.flush()
                        os.fsync(file.fileno())
            staging.rename(folder / _COMMITTED)
            finish_replacing(folder)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
            finish_replacing(folder)  # Ctrl-C may have cut the first attempt short


def finish_replacing(folder: Path) -> None:
    """Move committed files into place, if there are any. It may be interrupted and repeated."""
    committed = folder / _COMMITTED
    with _writing(folder):
        if not committed.is_dir():
            return
        if (committed / _PLAN).exists():
            plan = json.loads((committed / _PLAN).read_bytes())
            # Only plain names: a folder received from someone else must not steer a path out of itself.
            seal, *others = (name for name in plan if Path(name).name == name)
            if (committed / seal).exists():
                if others:
                    (folder / seal).unlink(missing_ok=True)
                for name in (*others, seal):
                    if not plan[name]:
                        (folder / name).unlink(missing_ok=True)
                    elif (committed / name).exists():
                        (committed / name).replace(folder / name)
        shutil.rmtree(committed)
