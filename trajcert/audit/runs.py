"""Test a certificate against logged runs."""

from __future__ import annotations

import numpy as np

from trajcert.audit.settling import stated_settling
from trajcert.audit.stated import Stated
from trajcert.core.arrays import Array
from trajcert.core.rollouts import Rollouts
from trajcert.core.smoothing import noise_level
from trajcert.evidence.estimated.framing import time_scale
from trajcert.evidence.estimated.tracking import raw_track
from trajcert.proof.refutation import certified_starts, left_envelope, missed_return
from trajcert.settling.breaches import Breach, unsettled_run


def breaking_runs(stated: Stated, rollouts: Rollouts) -> tuple[dict[str, str], int]:
    """How each run that breaks the claim does so, and how many runs pass through the certified set."""
    claim, problem = stated.claim, stated.tiling.problem
    noise = noise_level(rollouts.t, rollouts.x, rollouts.offsets)
    record = stated.certificate.calibration or {}
    filtered = np.where(np.array(record.get("noise_memory", 1)) > 1, record.get("noise", 0), 0)
    every = raw_track(
        rollouts,
        problem.frame,
        time_scale(rollouts, problem.frame, noise),
        period=problem.period,
        least_noise=filtered,
    )
    covered, in_box = certified_starts(
        every, problem, stated.region.holds, stated.tiling.whole(stated.members)
    )
    broken = {}

    def look(rows: Array) -> None:
        """Halve the runs until each that breaks the claim stands alone."""
        track, starts = every[rows], covered[rows]
        escape = left_envelope(track, problem, claim, starts)
        found = escape or missed_return(track, problem, claim.alpha, starts)
        if found is None and stated.certificate.settling:
            figures = stated_settling(stated.certificate, problem.frame)
            found = unsettled_run(track, *figures, in_box[rows])
        if found is None:
            return
        if track.run[0] < track.run[-1]:
            early = track.run <= (track.run[0] + track.run[-1]) // 2
            look(rows[early])
            look(rows[~early])
            return
        how = f"makes no decayed return from {found.begin:.6g} s to {found.end:.6g} s"
        how = f"is above the envelope at {found.begin:.6g} s" if escape else how
        if isinstance(found, Breach):
            how = f"has {rollouts.states[found.state]} outside its band or range at {found.end:.6g} s"
        broken[rollouts.names[track.run[0]]] = (
            f"is in the certified set at {track.t[found.start]:.6g} s, but {how}"
        )

    look(np.arange(len(every)))
    return broken, len(np.unique(every.run[covered]))
