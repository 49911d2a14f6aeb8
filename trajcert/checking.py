"""`trajcert.check`: find a certificate's inputs again, and audit it."""

from __future__ import annotations

import math
import os
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from trajcert.adapters import store
from trajcert.adapters.logs import Logs, Reading, check_reading, read_logs
from trajcert.adapters.logs.columns.step_test import as_step_test
from trajcert.adapters.logs.files import read_file
from trajcert.adapters.logs.reader import log_items
from trajcert.adapters.recorded_inputs import locate
from trajcert.adapters.simulators.archive import read_saved
from trajcert.adapters.simulators.choice import check_choice
from trajcert.adapters.simulators.matching import name_states, start_backend
from trajcert.adapters.simulators.model import Model, open_model
from trajcert.adapters.simulators.rig import RecordingRig
from trajcert.adapters.systems.signals import IN_MEMORY
from trajcert.audit.result import Audit
from trajcert.core.certificate import Certificate
from trajcert.core.errors import InputError
from trajcert.core.inputs import Inputs
from trajcert.core.options import CheckOptions, ReadingOptions
from trajcert.core.progress import Clock, Progress, silent
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings
from trajcert.core.validation import check_keywords, listed
from trajcert.engine.kinds import kind_of


def check(
    folder: str | os.PathLike[str],
    logs: Logs = None,
    *,
    progress: Progress = silent,
    **options: Unpack[CheckOptions],
) -> Audit:
    """Audit the certificate in `folder`, and test its claim on the new `logs`, if any.

    The certificate's inputs are looked for where they were, in `folder`, and in `inputs`, which also takes
    the tables of a certificate made from memory. `simulator` must be named again if witnesses come from
    one, since an audit never runs code that a file names, and so must a `network` that was a torch module.
    The reading options apply to `logs`.
    """
    check_keywords("check", options, CheckOptions)
    certificate = store.load_certificate(Path(folder))
    try:
        return _check(certificate, Path(folder), logs, dict(options), progress)
    except InputError:
        raise
    except (KeyError, TypeError) as error:
        raise InputError(
            f"{folder}: the certificate's record of its inputs is damaged ({error!r})."
        ) from error


def _check(
    certificate: Certificate, folder: Path, logs: Logs, options: dict[str, Any], progress: Progress
) -> Audit:
    reading, settings = (
        _recorded(Reading, certificate),
        replace(_recorded(Settings, certificate), device="auto"),
    )
    by_code = certificate.settings["simulator"] is not None
    # Recorded runs are the witnesses themselves, so the code that made them need not be at hand.
    from_runs = any(item["role"] != "model" for item in certificate.inputs)
    in_files = set() if by_code else {item["path"] for item in certificate.inputs} - {IN_MEMORY}
    wanted = [item for item in certificate.inputs if item["role"] != "model" or item["path"] in in_files]
    found, faults = locate(wanted, folder, log_items(options.get("inputs")), reading)
    if faults:
        return Audit(verdict=certificate.verdict, faults=tuple(faults), confirmed=())
    by_role = {
        role: [place for item, place in zip(wanted, found, strict=True) if item["role"] == role]
        for role in ("log", "simulated", "model")
    }
    model = None if from_runs else _model(certificate, by_role["model"], options, reading)
    recorded = sorted(item["sha256"] for item in certificate.inputs)
    if model is not None and sorted(source.sha256 for source in model.sources) != recorded:
        changed = "simulator" if by_code else "network"
        fault = f"The {changed} has changed since the certificate was made: its SHA-256 differs."
        return Audit(verdict=certificate.verdict, faults=(fault,), confirmed=())
    rig = None
    if model is not None and (certificate.evidence == "given" or settings.method == "paper"):
        rig = RecordingRig(start_backend(model, certificate.states, settings, None), certificate.states, None)
    if reading.states is None and reading.derive is None and (by_code or certificate.settings["system"]):
        reading = replace(reading, states=certificate.states)
    parts = [read_logs(by_role["log"], reading, progress)] if by_role["log"] else []
    parts += [read_saved(read_file(path), certificate.states) for path in by_role["simulated"]]
    new = _new_runs(logs, certificate, reading, options, progress) if log_items(logs) else None

    rollouts = _like(certificate, Rollouts.join(parts), reading) if parts else None
    inputs = Inputs(settings, rollouts, model.equations if model else None, rig, reading.states is not None)
    if certificate.evidence == "measured":
        from trajcert.audit.measured import verify_measured

        audit = verify_measured(certificate, inputs, new)
    else:
        from trajcert.audit.attack.findings import with_attacks
        from trajcert.audit.verify import verify

        # The paper's tubes are balls, wherever their L comes from.
        kind = kind_of("given" if settings.method == "paper" else str(settings.bounds))
        audit = verify(certificate, kind, inputs, new, Clock(math.inf, progress))
        targets = _targets(certificate, inputs, by_role["model"], options, reading)
        audit = with_attacks(audit, certificate, targets, new, progress)
    unchanged = (f"Its inputs ({len(wanted)}) have the recorded SHA-256.",) if wanted else ()
    return replace(audit, confirmed=(*unchanged, *audit.confirmed))


def _targets(
    certificate: Certificate, inputs: Inputs, files: list[Path], options: dict[str, Any], reading: Reading
) -> Inputs:
    """The inputs, with what may be attacked: any equations, and a simulator only if it is named."""
    recorded, equations, rig = certificate.settings, inputs.equations, None
    at_hand = recorded.get("network") != IN_MEMORY or options.get("network") is not None
    if equations is None and files and at_hand and (model := _model(certificate, files, options, reading)):
        equations = model.equations
    if (simulator := options.get("simulator")) is not None:
        rig = inputs.rig if recorded["simulator"] is not None else None
        if rig is None:
            parameters = None if recorded["simulator"] is None else recorded["parameters"]
            choice = {"simulator": simulator, "parameters": parameters, "period": certificate.period}
            model = open_model(check_choice(choice), reading)
            assert model is not None, "a simulator is named"
            box = np.array([certificate.low, certificate.high])
            states = name_states(model, certificate.states, {})
            rig = RecordingRig(start_backend(model, states, inputs.settings, box), states, None)
    return replace(inputs, equations=equations, rig=rig)


def _like(certificate: Certificate, rollouts: Rollouts, reading: Reading) -> Rollouts:
    """Logs as a step test, if the certificate is about one."""
    return as_step_test(rollouts, reading) if certificate.steps else rollouts


def _recorded(kind: Any, certificate: Certificate) -> Any:
    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    names = {field.name for field in fields(kind)} & certificate.settings.keys()
    return kind(**{name: frozen(certificate.settings[name]) for name in names})


def _model(
    certificate: Certificate, files: list[Path], options: dict[str, Any], reading: Reading
) -> Model | None:
    recorded, simulator, network = (
        certificate.settings["simulator"],
        options.get("simulator"),
        options.get("network"),
    )
    if certificate.settings.get("network") == IN_MEMORY and network is None:
        raise InputError(
            "The network was a torch module, which no file holds. Give it again in Python, as `network`."
        )
    if recorded is not None and simulator is None:
        raise InputError(
            f"The witnesses come from the simulator {recorded!r}, and an audit runs no code unasked. "
            "Name it with --simulator."
        )
    # A system file is listed first, and then the network that it was read with.
    system, saved_network, *_ = [*files, None, None]
    source = (
        {"simulator": simulator}
        if recorded is not None
        else {"system": system, "network": saved_network or network}
    )
    given = {"parameters": certificate.settings["parameters"], "period": certificate.period}
    return open_model(check_choice(source | given), reading)


def _new_runs(
    logs: Logs, certificate: Certificate, recorded: Reading, options: dict[str, Any], progress: Progress
) -> Rollouts:
    """New logs are read like the old ones, except where a flag says otherwise."""
    given = {name: options[name] for name in ReadingOptions.__annotations__ if options.get(name) is not None}
    kept = asdict(recorded) | {"equilibrium": certificate.equilibrium.tolist(), "exclude": None}
    if certificate.evidence == "measured":
        kept["states"] = (
            certificate.states if certificate.steps or recorded.derive is None else recorded.states
        )
    if certificate.steps:
        level = given.get("setpoint") or given.get("input") or certificate.steps["column"]
        given |= {"setpoint": None, "input": None, certificate.steps["kind"]: level}
    if "dt" in given:
        kept |= {"time": None, "time_unit": None}
    if given.keys() & {"time", "time_unit"} or not certificate.logged:
        kept["dt"] = None
    reading = check_reading(kept | given)
    rollouts = _like(certificate, read_logs(logs, reading, progress), reading)
    if rollouts.states != certificate.states and (
        "states" not in given or len(rollouts.states) != len(certificate.states)
    ):
        raise InputError(
            f"The new logs have the states {listed(rollouts.states)}, but the certificate has "
            f"{listed(certificate.states)}. Give the matching columns, in that order, with --states."
        )
    return rollouts
