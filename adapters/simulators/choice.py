"""The flags that say where runs come from."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from trajcert.core.errors import InputError
from trajcert.core.validation import count, number, positive

DEFAULT_TIMEOUT = 3600.0


@dataclass(frozen=True)
class Choice:
    system: str | None
    simulator: Any  # a spec, a callable or None
    parameters: dict[str, float]
    simulator_timeout: float
    simulator_batch: int | None
    scheduler: str | None
    network: Any = None  # in place of the system file's: an ONNX file, or a torch.nn.Sequential
    period: float | None = None

    def record(self) -> dict[str, Any]:
        """For the certificate's settings. Where the runs were made does not bear on the result."""
        kept = {name: value for name, value in vars(self).items() if name not in ("scheduler", "period")}
        return kept | {
            name: label_of(kept[name]) for name in ("simulator", "network") if kept[name] is not None
        }


def label_of(simulator: Any) -> str:
    if isinstance(simulator, str):
        return simulator
    return f"<{getattr(simulator, '__name__', type(simulator).__name__).strip('<>')}>"


def check_choice(options: Mapping[str, Any]) -> Choice:
    system, simulator, parameters, timeout, batch, scheduler, network, period = map(
        options.get, Choice.__annotations__
    )
    if network is not None and system is None:
        raise InputError("--network is the controller of a system file. Give that file with --system.")
    if system is not None and simulator is not None:
        raise InputError("--system and --simulator both say where runs come from. Give only one of them.")
    if not isinstance(system, str | os.PathLike | None):
        raise InputError("system is the path of a system file. Give a function or a module as simulator.")
    if not (isinstance(simulator, str | os.PathLike | None) or callable(simulator)):
        raise InputError(f"simulator is of type {type(simulator).__name__}. Give a spec or a callable.")
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters is of type {type(parameters).__name__}. Give a dict of numbers.")
    if system is None and simulator is None:
        given = {
            "--param": parameters or None,
            "--simulator-timeout": timeout,
            "--simulator-batch": batch,
            "--scheduler": scheduler,
        }
        for flag, value in given.items():
            if value is not None:
                raise InputError(f"{flag} has nothing to act on. Give --system or --simulator, or drop it.")
    return Choice(
        None if system is None else os.fspath(system),
        os.fspath(simulator) if isinstance(simulator, os.PathLike) else simulator,
        dict(sorted((str(k), number(f"--param {k}", v)) for k, v in (parameters or {}).items())),
        DEFAULT_TIMEOUT if timeout is None else positive("--simulator-timeout", timeout),
        None if batch is None else count("--simulator-batch", batch),
        scheduler,
        os.fspath(network) if isinstance(network, os.PathLike) else network,
        None if period is None else positive("--period", period),
    )
