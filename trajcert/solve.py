"""The one way from a question to a certificate."""

from __future__ import annotations

from dataclasses import replace

from trajcert.certificate import Certificate, Task
from trajcert.engine.finding import certificate_of
from trajcert.engine.from_logs import decide_from_logs
from trajcert.progress import Clock
from trajcert.rollouts import Rollouts
from trajcert.settings import Settings


def solve(task: Task, rollouts: Rollouts, settings: Settings, clock: Clock) -> Certificate:
    finding = decide_from_logs(task, rollouts, settings, clock)
    certificate = certificate_of(task, finding, rollouts.states, len(rollouts), 0)
    inputs = tuple({"path": source.name, "sha256": source.sha256} for source in rollouts.sources)
    return replace(certificate, inputs=inputs, reading=rollouts.notes)
