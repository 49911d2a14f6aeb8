"""Keep what a library prints and logs out of the output, which may be that of --json."""

from __future__ import annotations

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout


@contextmanager
def quiet(package: str) -> Iterator[list[str]]:
    """Yields the messages that the loggers of `package`, which must have been imported, were given."""
    messages: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        messages.append(record.getMessage())
        return False

    names = [name for name in logging.root.manager.loggerDict if name.partition(".")[0] == package]
    for name in names:
        logging.getLogger(name).addFilter(keep)
    try:
        with redirect_stdout(io.StringIO()):
            yield messages
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(keep)
