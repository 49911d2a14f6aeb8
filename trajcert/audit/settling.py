"""Work out the bands, times and ranges again, from the stated cells and the rebuilt tubes."""

from __future__ import annotations

import numpy as np

from trajcert.audit.replay import returns_as_stated
from trajcert.audit.stated import Stated
from trajcert.core.arrays import Array
from trajcert.core.bands import judged_states, wanted_band
from trajcert.core.certificate import Certificate
from trajcert.core.problem import Frame
from trajcert.core.settings import Settings
from trajcert.evidence.base import Rebuilt
from trajcert.proof.track import Track
from trajcert.settling.breaches import in_box, late_run
from trajcert.settling.certified import CertifiedSet
from trajcert.settling.descent import Descender
from trajcert.settling.settle import Settler

# The cells' returns are found again to within a slack, and a time or a range may rest on a chain of so many.
_CHAIN = 100


def stated_settling(certificate: Certificate, frame: Frame) -> tuple[Array, Array]:
    """The band and the outlook that `settling` states, in unit coordinates."""
    band, time, low, high = (
        np.array([entry[key] for entry in certificate.settling or ()], float)
        for key in ("band", "time", "low", "high")
    )
    return band / frame.scale, np.r_[time, -frame.unit(low), frame.unit(high)]


def label_faults(certificate: Certificate, settings: Settings) -> list[str]:
    """Whether `settling` speaks of the certificate's states, and answers what was asked."""
    entries, asked = certificate.settling or (), settings.band is not None or settings.within is not None
    if not entries:
        missing = asked and certificate.verdict == "certified"
        return ["The verdict answers --band or --within, but no band or time is stated."] * missing
    rests = zip(certificate.states, certificate.equilibrium.tolist(), strict=True)
    figures = [entry.get(key) for entry in entries for key in ("band", "time", "low", "high")]
    if (
        certificate.alpha is None
        or [(entry.get("signal"), entry.get("rest")) for entry in entries] != list(rests)
        or not all(isinstance(figure, int | float) and np.isfinite(figure) for figure in figures)
        or min(entry["band"] for entry in entries) <= 0
    ):
        return ["The bands, times and ranges do not belong to the certified states, or make no sense."]
    wide = any(entry["band"] > band for entry, band in zip(entries, settings.band or (), strict=False))
    late = any(entry["time"] > (settings.within or np.inf) for entry in entries[: judged_states(settings)])
    unmet = certificate.verdict == "certified" and (wide or late)
    return ["The verdict is certified, but the band or the time is above the one asked for."] * unmet


def is_late(track: Track, certificate: Certificate, frame: Frame, settings: Settings, room: float) -> bool:
    """Whether a run from the box, enlarged by `room`, is outside the band after --within."""
    band = np.array(settings.band or [entry["band"] for entry in certificate.settling or ()][:1])
    if settings.within is None or not len(band):
        return False
    starts = in_box(track, frame, room)
    return late_run(track, band / frame.scale[: len(band)], settings.within, starts) is not None


def settling_faults(stated: Stated, rebuilt: Rebuilt, settings: Settings) -> list[str]:
    certificate, problem = stated.certificate, stated.tiling.problem
    (band, outlook), scale = stated_settling(certificate, problem.frame), problem.frame.scale
    returns = returns_as_stated(stated, rebuilt)
    if (returns.rank > 0).any():
        return ["Some certified cells do not make the return that they record, on which the times rest."]
    certified = CertifiedSet.of(stated.tiling, stated.members, stated.certified, returns, stated.claim)
    band, outlook = band * (1 + rebuilt.slack), outlook + _CHAIN * rebuilt.slack * np.abs(outlook)
    descender = Descender(rebuilt.tubes, problem.norm)
    settler = Settler(certified, descender, wanted_band(settings, scale) / scale, at_least=band)
    if (narrow := settler.band > band).any():
        state = int(narrow.argmax())
        shown = settler.band[state] * scale[state]
        return [f"The tubes show a band of ±{shown:.6g} for {certificate.states[state]}, not the one stated."]
    settler.refine(lambda: bool((settler.outlook <= outlook).all()))
    times, below, above = np.split(settler.outlook, 3)
    late, under, over = np.split(~(settler.outlook <= outlook), 3)
    low, high = problem.frame.state(-below), problem.frame.state(above)
    faults = []
    for k, name in enumerate(certificate.states):
        if late[k]:
            faults.append(f"The tubes show {name} settled from {times[k]:.6g} s on, later than stated.")
        if under[k] or over[k]:
            faults.append(
                f"The tubes keep {name} in [{low[k]:.6g}, {high[k]:.6g}], a wider range than stated."
            )
    return faults
