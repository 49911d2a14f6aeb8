"""Runs of a Functional Mock-up Unit, through FMPy."""

from __future__ import annotations

import shutil
import tempfile
import time
import weakref
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from trajcert.adapters.extras import missing_extra
from trajcert.adapters.simulators.backend import Backend, Keep, Run, sample_counts
from trajcert.adapters.simulators.identity import digest, file_digest
from trajcert.adapters.systems.tokens import suggestion
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed

try:
    import fmpy
    from fmpy.fmi1 import FMICallException
    from fmpy.simulation import instantiate_fmu, settable_in_instantiated
except ImportError as error:
    raise missing_extra("fmpy", "fmu", "An FMU") from error

_TOLERANCE = 1e-10


class FmuBackend(Backend):
    """Model exchange where the FMU offers it, since the tolerance is then ours to set; else co-simulation."""

    def __init__(
        self, path: Path, parameters: Mapping[str, float], states: tuple[str, ...] | None, timeout: float
    ) -> None:
        self.label, self.source = str(path), Source(str(path.resolve()), file_digest(path))
        self.identity = digest(self.source.sha256, parameters)
        self._parameters, self._timeout = parameters, timeout
        self._folder = tempfile.mkdtemp(prefix="trajcert-")
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        try:
            self._description = fmpy.read_model_description(str(path))
            fmpy.extract(str(path), self._folder)
        except Exception as error:  # FMPy raises plain Exceptions
            raise InputError(f"{path}: not a readable FMU ({error}). Export it again.") from error
        if fmpy.platform not in fmpy.supported_platforms(self._folder):
            raise InputError(f"{path}: has no binary for {fmpy.platform}. Export it for this platform.")
        self._kind = "CoSimulation" if self._description.modelExchange is None else "ModelExchange"
        self.states = states or self._continuous_states()
        for name in self.states:
            self._check_variable("the state", name)
        for name, value in parameters.items():
            kind = self._check_variable("--param", name)
            if name in self.states:
                raise InputError(f"--param {name!r} is a state of {path}, which each run sets. Drop it.")
            if not kind.startswith(("Real", "Float")) and not value.is_integer():
                raise InputError(f"--param {name!r} is of type {kind} in {path}. Give a whole number.")

    def _continuous_states(self) -> tuple[str, ...]:
        states = tuple(unknown.variable.derivative.name for unknown in self._description.derivatives)
        if not states:
            raise InputError(f"{self.label}: declares no continuous states. Name them with --states.")
        return states

    @property
    def unnamed_states(self) -> tuple[str, ...]:
        """The continuous states that are not among `states`, under their own name or an alias."""
        named = {
            (v.type, v.valueReference) for v in self._description.modelVariables if v.name in self.states
        }
        declared = (unknown.variable.derivative for unknown in self._description.derivatives)
        return tuple(v.name for v in declared if (v.type, v.valueReference) not in named)

    def _check_variable(self, role: str, name: str) -> str:
        """The variable's type."""
        variables = self._description.modelVariables
        settable = {v.name: v.type for v in variables if settable_in_instantiated(v) and not v.shape}
        if name not in settable:
            raise InputError(
                f"{self.label}: {role} {name!r} is no scalar variable whose start value can be set. "
                f"{suggestion(name, settable)}Those are {listed(list(settable)[:30])}."
            )
        return str(settable[name])

    def run(self, starts: Array, durations: Array, dt: float, deadline: float, keep: Keep) -> None:
        runs: list[Run] = []
        try:
            for start, count in zip(starts, sample_counts(durations, dt), strict=True):
                if (began := time.monotonic()) >= deadline:
                    break
                runs += self._simulate(start, (count - 1) * dt, dt, min(deadline - began, self._timeout))
                if time.monotonic() - began > self._timeout:
                    raise InputError(
                        f"{self.label}: a run was stopped after {self._timeout:g} s. "
                        "Raise --simulator-timeout if it needs longer."
                    )
        finally:
            keep(runs)

    def _simulate(self, start: Array, duration: float, dt: float, seconds: float) -> list[Run]:
        messages: list[str] = []
        recorded: list[Any] = []

        def log(*fields: Any) -> None:  # FMPy's own logger prints to stdout, which may be JSON
            messages[:] = [(fields[-1] or b"").decode(errors="replace")]

        def step_finished(now: float, recorder: Any) -> bool:
            if not broken():
                recorded[:] = [recorder, now]  # its samples up to now stay valid, should a later step fail
            return not broken()

        try:
            instance = instantiate_fmu(self._folder, self._description, self._kind, logger=log)
        except Exception as error:
            cause = " ".join([str(error), *messages])
            raise InputError(
                f"{self.label}: cannot be started ({cause}). Check its binary and licence."
            ) from error
        broken = _guard(instance)
        try:
            fmpy.simulate_fmu(
                self._folder,
                start_time=0,
                stop_time=duration,
                output_interval=dt,
                relative_tolerance=_TOLERANCE,
                record_events=False,
                fmi_type=self._kind,
                start_values={**self._parameters, **dict(zip(self.states, start, strict=True))},
                output=self.states,
                timeout=seconds,
                step_finished=step_finished,
                model_description=self._description,
                fmu_instance=instance,
            )
        except Exception as error:  # noqa: BLE001 (a failed run; FMPy raises plain Exceptions)
            messages.append(str(error))
        finally:
            instance.freeInstance()
        self.last_failure = " ".join(messages)
        if not recorded:
            return []
        recorder, valid_until = recorded
        result = recorder.result()
        t = np.asarray(result["time"])
        x = np.column_stack([np.asarray(result[name], float) for name in self.states])
        kept = np.r_[True, np.diff(t) > 0] & (t <= valid_until)  # a refused step repeats a time
        return [Run(t[kept], x[kept])]


def _guard(instance: Any) -> Callable[[], bool]:
    """Make every derivative NaN from the FMU's first error on. The result tells whether there was one.

    FMPy calls these methods from within CVode, where ctypes swallows an exception and the solver may go on
    with stale values.
    """
    failed = False

    def guarded(method: Callable[..., None], fills: bool, *arguments: Any) -> None:
        nonlocal failed
        try:
            if not failed:
                method(*arguments)
        except FMICallException:
            failed = True
        if failed and fills:
            values, size = arguments
            for k in range(size):
                values[k] = np.nan

    getters = ("getDerivatives", "getContinuousStateDerivatives")  # the second is FMI 3's name
    for name in (*getters, "getEventIndicators", "setContinuousStates", "setTime"):
        if hasattr(instance, name):
            setattr(instance, name, partial(guarded, getattr(instance, name), name in getters))
    return lambda: failed
