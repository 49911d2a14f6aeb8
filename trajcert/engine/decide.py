"""The one way from a question to a certificate."""

from __future__ import annotations

from dataclasses import replace

from trajcert.core.certificate import Certificate, Task
from trajcert.core.errors import InputError
from trajcert.core.inputs import Inputs
from trajcert.core.progress import Clock
from trajcert.engine.from_measurements import decide_from_measurements
from trajcert.evidence.measured.evidence import gather
from trajcert.evidence.measured.suitability import tubes_may_serve, tubes_should_answer


def solve(task: Task, inputs: Inputs, clock: Clock) -> Certificate:
    logs, chosen = inputs.rollouts, inputs.settings.bounds
    if chosen != "measured" and (chosen or (logs and tubes_may_serve(logs, inputs.settings))):
        from trajcert.engine.by_tubes import decide_by_tubes

        try:
            by_tubes = decide_by_tubes(task, inputs, clock)
            if chosen or tubes_should_answer(by_tubes):
                return by_tubes
        except InputError:
            if chosen:
                raise
    assert logs is not None
    found = decide_from_measurements(task, gather(inputs), inputs.settings)
    sources = tuple({"path": s.name, "sha256": s.sha256, "role": "log"} for s in logs.sources)
    return replace(found, inputs=sources, reading=(*logs.notes, *found.reading), units=dict(logs.units))
