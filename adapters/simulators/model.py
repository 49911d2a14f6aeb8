"""From the user's choice of a system or simulator to its adapter.

That takes two steps: a model may name the states, which the settings need, and its backend needs those.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trajcert.adapters.logs import Reading
from trajcert.adapters.simulators.backend import Backend
from trajcert.adapters.simulators.choice import Choice, label_of
from trajcert.adapters.simulators.identity import digest, module_digest
from trajcert.adapters.simulators.python_backend import python_backend
from trajcert.adapters.simulators.user_code import load_callable
from trajcert.adapters.systems import read_system
from trajcert.core.arrays import Array
from trajcert.core.equations import Equations
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed, sequence

COMMAND = "command:"


class Use(NamedTuple):
    """Where and how a model will be run."""

    states: tuple[str, ...]
    center: Array
    half_width: Array | None  # None where no box is known
    device: str


@dataclass(frozen=True)
class Model:
    label: str
    backend: Callable[[Use], Backend]
    states: tuple[str, ...] | None = None
    sources: tuple[Source, ...] = ()
    equations: Equations | None = None
    unnamed_states: tuple[str, ...] = ()  # of an FMU: every run would start them at their defaults

    def check_full_state(self) -> None:
        if self.unnamed_states:
            every = ",".join((*(self.states or ()), *self.unnamed_states))
            raise InputError(
                f"{self.label}: --states leaves out {listed(self.unnamed_states)} of its continuous states. "
                "Every run would start those at their defaults, so a certificate would speak of starts that "
                f"were never tried. Give --states {every}. To ask only about starts with such a state at one "
                "value, give its side of --box no width, as in 0:0."
            )


def open_model(choice: Choice, reading: Reading) -> Model | None:
    if (model := _adapter(choice, reading)) is None:
        return None

    def backend(use: Use) -> Backend:
        local = model.backend(use)
        local.batch = choice.simulator_batch or local.batch
        if choice.scheduler is None:
            return local
        from trajcert.adapters.simulators.cluster_backend import ClusterBackend

        reopen = partial(_reopened, replace(choice, scheduler=None), reading, use)
        return ClusterBackend(choice.scheduler, reopen, local)

    return replace(model, backend=backend)


def _reopened(choice: Choice, reading: Reading, use: Use) -> Backend:
    """The same simulator on a cluster's worker."""
    model = open_model(choice, reading)
    assert model is not None
    return model.backend(use)


def _adapter(choice: Choice, reading: Reading) -> Model | None:
    spec = choice.simulator
    if choice.system is not None:
        return _system(Path(choice.system), choice)
    if spec is None:
        return None
    if not isinstance(spec, str):
        known = getattr(spec, "identity", None)
        return _python(spec, digest(known, _weights(spec)) if isinstance(known, str) else None, (), choice)
    if spec.startswith(COMMAND):
        from trajcert.adapters.simulators.command import Command, CommandBackend

        command = Command(spec.removeprefix(COMMAND), choice.parameters, choice.simulator_timeout)
        return Model(spec, lambda use: CommandBackend(command, use.states, reading), None, command.sources)
    if spec.lower().endswith(".fmu"):
        from trajcert.adapters.simulators.fmu import FmuBackend

        fmu = FmuBackend(Path(spec), choice.parameters, reading.states, choice.simulator_timeout)
        return Model(spec, lambda _: fmu, fmu.states, (fmu.source,), unnamed_states=fmu.unnamed_states)
    file, _, name = spec.rpartition(":")
    if not file.endswith(".py"):
        hint = " A system file goes with --system." if spec.endswith(".toml") else ""
        raise InputError(
            f"--simulator is {spec!r}. Give FILE.py:NAME, FILE.fmu or '{COMMAND}PROGRAM ARGUMENTS'.{hint}"
        )
    target, identity, source = load_callable(Path(file), name)
    return _python(target, identity, (source,), choice)


def _system(path: Path, choice: Choice) -> Model:
    equations, sources = read_system(path, choice.parameters, choice.network, choice.period)

    def backend(use: Use) -> Backend:
        from trajcert.adapters.simulators.stepping import equations_backend
        from trajcert.core.tensors import pick_device

        return equations_backend(str(path), equations, use.half_width, pick_device(use.device))

    return Model(str(path), backend, equations.states, sources, equations)


def _python(target: Any, identity: str | None, sources: tuple[Source, ...], choice: Choice) -> Model:
    label, states = label_of(choice.simulator), getattr(target, "states", None)
    identity = identity and digest(identity, choice.parameters, *filter(None, [choice.period]))

    def backend(use: Use) -> Backend:
        size = len(use.states)
        spread = 1e-3 * np.abs(use.center) if use.half_width is None else use.half_width
        probe = use.center + spread * np.random.default_rng(0).uniform(-0.5, 0.5, (size + 1, size))
        return python_backend(
            label, identity, target, choice.parameters, probe, use.half_width, use.device, choice.period
        )

    return Model(label, backend, None if states is None else tuple(map(str, sequence(states))), sources)


def _weights(target: Any) -> str | None:
    return module_digest(target.state_dict()) if hasattr(target, "state_dict") else None
