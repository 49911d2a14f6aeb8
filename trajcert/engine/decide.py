"""The one way from a question to a certificate."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from trajcert.core.certificate import Certificate, Task
from trajcert.core.errors import InputError
from trajcert.core.inputs import Inputs
from trajcert.core.progress import Clock
from trajcert.engine.from_measurements import decide_from_measurements
from trajcert.engine.kinds import kind_of
from trajcert.engine.suitability import tubes_may_serve, tubes_should_answer


def decide(task: Task, inputs: Inputs, clock: Clock) -> Certificate:
    """Where the settings name no evidence, tubes answer if they can, and measured returns otherwise."""
    logs, kind = inputs.rollouts, inputs.settings.bounds
    if kind is None and logs is not None and tubes_may_serve(logs, inputs.settings):
        with suppress(InputError):  # such as for logs that show no equilibrium of a full state
            if tubes_should_answer(found := _decide_on("estimated", task, inputs, clock)):
                return found
    return _decide_on(kind or "measured", task, inputs, clock)


def _decide_on(kind: str, task: Task, inputs: Inputs, clock: Clock) -> Certificate:
    if kind == "measured":
        certificate = decide_from_measurements(task, kind_of(kind).gather(inputs, clock), inputs.settings)
        rollouts = inputs.rollouts
    else:
        from trajcert.engine.by_tubes import decide_by_tubes

        certificate, rollouts = decide_by_tubes(task, kind_of(kind).gather, inputs, clock)
    if rollouts is None:
        return certificate
    logged = len(inputs.rollouts.sources) if inputs.rollouts is not None else 0
    sources = tuple(
        {"path": source.name, "sha256": source.sha256, "role": "log" if k < logged else "simulated"}
        for k, source in enumerate(rollouts.sources)
    )
    reading = (*rollouts.notes, *certificate.reading)
    return replace(certificate, inputs=sources, reading=reading, units=dict(rollouts.units))
