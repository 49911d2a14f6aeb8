"""The one way from a question to a certificate."""

from __future__ import annotations

from dataclasses import replace

from trajcert.core.certificate import Certificate, Task
from trajcert.core.errors import InputError
from trajcert.core.inputs import Inputs
from trajcert.core.progress import Clock
from trajcert.core.threads import batch_threads
from trajcert.engine.by_paper import decide_by_paper
from trajcert.engine.exhibits import exhibits_of
from trajcert.engine.finding import certificate_of
from trajcert.engine.from_equations import decide_from_equations
from trajcert.engine.from_logs import decide_from_logs
from trajcert.engine.from_simulator import decide_from_simulator
from trajcert.engine.loop import drive
from trajcert.engine.remarks import fallen
from trajcert.evidence.measured.evidence import observe_logs


@batch_threads()
def decide_by_tubes(task: Task, inputs: Inputs, clock: Clock) -> Certificate:
    logs, settings, rig, equations = inputs.rollouts, inputs.settings, inputs.rig, inputs.equations
    # Runs can be simulated at the cells' centres only if they start there, and the cells can be placed.
    at_will = rig if rig is not None and rig.exact and logs is None and settings.equilibrium else None
    rollouts, batches = None, []
    if settings.method == "paper":
        if at_will is None:
            raise InputError(
                "--method paper needs --equilibrium, and runs from exact starts at exact times: give "
                "--system or a Python simulator. Otherwise use --method adaptive."
            )
        finding, simulated = decide_by_paper(task, at_will, equations, settings, clock)
    elif settings.lipschitz is not None and at_will is not None:
        finding, simulated = decide_from_simulator(
            task, at_will, equations, settings.lipschitz, settings, clock
        )
    elif settings.bounds == "interval" and equations is not None:
        finding, simulated = decide_from_equations(task, equations, settings, clock)
    elif rig is not None:
        rounds, last, simulated = drive(task, logs, rig, settings, clock, equations)
        finding, rollouts = last.finding, last.rollouts
        batches = [
            {"runs": len(item.rollouts), "coverage": item.merit[0], "alpha": item.merit[1]} for item in rounds
        ]
    elif logs is not None:
        finding, rollouts, simulated = decide_from_logs(task, logs, settings, clock), logs, 0
    else:
        raise InputError("Give logs, --system or --simulator.")

    states = next(source.states for source in (rollouts, rig, equations) if source is not None)
    certificate = replace(
        certificate_of(task, finding, states, len(logs or ()) if rollouts else 0, simulated),
        exhibits=exhibits_of(finding, rollouts, equations) | ({"batches": batches} if batches else {}),
    )
    if rollouts is None:
        return certificate
    logged = len(logs.sources) if logs is not None else 0
    sources = tuple(
        {"path": source.name, "sha256": source.sha256, "role": "log" if k < logged else "simulated"}
        for k, source in enumerate(rollouts.sources)
    )
    observed, runs = observe_logs(rollouts, certificate.equilibrium)
    reason = " ".join([certificate.reason, *fallen(runs)])
    return replace(
        certificate,
        inputs=sources,
        reading=rollouts.notes,
        observed=observed,
        reason=reason,
        units=dict(rollouts.units),
    )
