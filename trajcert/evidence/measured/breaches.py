"""Hold single measured runs against what is claimed or asked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trajcert.evidence.measured.from_rest import SAME
from trajcert.evidence.measured.kind import MeasuredEvidence
from trajcert.evidence.measured.response import Response

# A sample is beyond a limit only by more than this many standard deviations of the noise.
_BEYOND_NOISE = 3.0


@dataclass(frozen=True)
class Breach:
    """At `time` after its start, the run is `error` from its target: astray, or still outside the band."""

    run: Response
    time: float
    error: float
    late: bool


def slack(run: Response) -> np.ndarray:
    return np.asarray(_BEYOND_NOISE * run.noise + run.quantum / 2 + run.bias)


def refutation(evidence: MeasuredEvidence, band: float, within: float | None) -> Breach | None:
    """The smallest start, among those asked about, from which a run goes astray or is not settled in time."""
    down, up = evidence.asked or (np.inf, np.inf)
    runs = [run for run in evidence.from_rest if run.from_rest] + evidence.ring_downs
    for run in sorted(runs, key=lambda run: abs(run.size)):
        if not -down * (1 + SAME) <= run.size <= up * (1 + SAME):
            continue
        size = np.abs(run.error[:, 0])
        if run.ending == "astray":
            row = len(size) - len(run.tail) + int(size[-len(run.tail) :].argmax())
            return Breach(run, float(run.t[row]), float(size[row]), late=False)
        # A step's clock starts a sample early, which must not count against it here.
        late = (run.t - run.t[0] >= (within or np.inf)) & (size > band + slack(run)[0])
        if late.any() and (run.ending == "rest" or not run.target_is_own):
            row = int(np.where(late, size, 0).argmax())
            return Breach(run, float(run.t[row] - run.t[0]), float(size[row]), late=True)
    return None
