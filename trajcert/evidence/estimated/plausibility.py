"""Settings that the logs themselves rule out."""

from __future__ import annotations

import numpy as np

from trajcert.core.errors import InputError
from trajcert.core.problem import Problem
from trajcert.core.smoothing import SIGMAS
from trajcert.evidence.estimated.model import Model


def check_eps(model: Model, problem: Problem) -> None:
    noise = float(problem.norm.radius(model.noise / model.frame.scale))
    if problem.eps < noise:
        raise InputError(
            f"--eps {problem.eps:g} is below the noise of the logs, {noise:.2g} in the same norm, so no "
            f"run can be seen to enter that ball. Use --eps {4 * SIGMAS * noise:.2g} or so, or leave it "
            "out."
        )


def check_equilibrium(model: Model, problem: Problem) -> None:
    """Refuse an equilibrium through which the runs pass on their way to rest somewhere else.

    A true equilibrium that runs leave is no mistake of the user's: that claim is refuted instead.
    """
    track, norm = model.track, problem.norm
    last = np.flatnonzero(~track.continues)
    first = np.r_[0, last[:-1] + 1]
    ends, earlier = track.z[last], track.z[last - (last - first) // 5]
    blur = 2 * norm.radius(track.error[last])
    resting = (norm(ends - earlier) < problem.eps / 2 + blur) & (
        norm(ends - track.z[first]) > 2 * problem.eps + blur
    )
    if model.field is None or resting.mean() < 0.3 or (norm(ends) <= problem.eps + blur).any():
        return
    rest, root = np.median(ends[resting], axis=0), model.field.root()
    passes_by = np.linalg.norm(track.z, axis=1).min() <= model.resolution
    if passes_by and norm(root - rest) < norm(rest) / 4:
        given, seen = (",".join(f"{value:.5g}" for value in model.frame.state(z)) for z in (0 * rest, rest))
        raise InputError(
            f"The logs contradict the equilibrium {given}: runs do not slow down there, and come to "
            f"rest at {seen}, further off than eps = {problem.eps:.3g}. Use --equilibrium {seen}, or "
            "leave it out."
        )
