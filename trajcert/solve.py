"""The one way from a question to a certificate."""

from __future__ import annotations

from dataclasses import replace

from trajcert.certificate import Certificate, Task
from trajcert.engine.by_paper import decide_by_paper
from trajcert.engine.finding import certificate_of
from trajcert.engine.from_equations import decide_from_equations
from trajcert.engine.from_logs import decide_from_logs
from trajcert.engine.from_simulator import decide_from_simulator
from trajcert.engine.loop import drive
from trajcert.equations import Equations
from trajcert.errors import InputError
from trajcert.progress import Clock
from trajcert.rig import Rig
from trajcert.rollouts import Rollouts
from trajcert.settings import Settings
from trajcert.threads import batch_threads


@batch_threads()
def solve(
    task: Task,
    logs: Rollouts | None,
    settings: Settings,
    clock: Clock,
    rig: Rig | None = None,
    equations: Equations | None = None,
) -> Certificate:
    # Runs can be simulated at the cells' centres only if they start there, and the cells can be placed.
    at_will = rig if rig is not None and rig.exact and logs is None and settings.equilibrium else None
    if settings.method == "paper":
        if at_will is None:
            raise InputError(
                "--method paper needs --equilibrium, and runs from exact starts at exact times: give "
                "--system or a Python simulator. Otherwise use --method adaptive."
            )
        finding, simulated = decide_by_paper(task, at_will, equations, settings, clock)
        return certificate_of(task, finding, at_will.states, 0, simulated)
    if settings.lipschitz is not None and at_will is not None:
        finding, simulated = decide_from_simulator(
            task, at_will, equations, settings.lipschitz, settings, clock
        )
        return certificate_of(task, finding, at_will.states, 0, simulated)
    if settings.bounds == "interval" and equations is not None:
        finding, simulated = decide_from_equations(task, equations, settings, clock)
        return certificate_of(task, finding, equations.states, 0, simulated)
    if rig is not None:
        _, last, simulated = drive(task, logs, rig, settings, clock, equations)
        finding, rollouts = last.finding, last.rollouts
    elif logs is not None:
        finding, rollouts, simulated = decide_from_logs(task, logs, settings, clock), logs, 0
    else:
        raise InputError("Give logs, --system or --simulator.")
    certificate = certificate_of(task, finding, rollouts.states, len(logs or ()), simulated)
    inputs = tuple({"path": source.name, "sha256": source.sha256} for source in rollouts.sources)
    return replace(certificate, inputs=inputs, reading=rollouts.notes)
