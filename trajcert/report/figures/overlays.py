"""What is drawn over the cover. With one axis, that state runs up the panel and time across it."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.report.figures.runs import Run, distance, draw_curves, refuting_run, run_kind, sample_runs
from trajcert.report.figures.sheet import INK, VERMILION, short

MOST_REQUESTS = 300
_PROJECTED_RUNS = 8  # runs in many states cross each other in projection, and more would hide the cells

_RUN: dict[str, Any] = {"color": INK, "linewidth": 0.55, "alpha": 0.6}
_BALL: dict[str, Any] = {"color": INK, "linewidth": 1.1, "linestyle": "--"}
_REFUTING: dict[str, Any] = {"color": VERMILION, "linewidth": 2.2}
_MARK: dict[str, Any] = {"linestyle": "none", "markeredgecolor": "white", "markeredgewidth": 0.6}
_EQUILIBRIUM: dict[str, Any] = {"linestyle": "none", "marker": "+", "color": INK, "markersize": 6}
_REQUEST: dict[str, Any] = _MARK | {"marker": "D", "color": VERMILION, "markersize": 5}
_REFUTED_START: dict[str, Any] = _MARK | {"marker": "o", "color": VERMILION, "markersize": 9}


class Overlays:
    def __init__(self, certificate: Certificate) -> None:
        self.certificate = certificate
        self.runs, self.refuting = sample_runs(certificate), refuting_run(certificate)
        if len(certificate.states) > 3:
            self.runs = self.runs[:_PROJECTED_RUNS]
        requests = certificate.requests
        self.requests = np.empty((0, len(certificate.states)))
        if requests is not None:
            self.requests = np.stack(
                [requests[name].to_numpy()[:MOST_REQUESTS] for name in certificate.states], 1
            )

    @property
    def duration(self) -> float:
        runs = [*self.runs, *([self.refuting] if self.refuting else [])]
        return max((float(run.t[-1] - run.t[0]) for run in runs), default=0) or self.certificate.tau

    def key(self) -> list[Line2D]:
        entries = [("equilibrium", _EQUILIBRIUM), ("edge of the eps-ball", _BALL)]
        if self.runs:
            entries.append((run_kind(self.certificate), _RUN))
        if len(self.requests):
            entries.append(("requested starts", _REQUEST))
        if self.refuting:
            entries.append((f"refuting run: {short(self.refuting.name)}", _REFUTING))
        if self.certificate.refutation:
            entries.append(("start that breaks the claim", _REFUTED_START))
        return [Line2D([], [], label=name, **style) for name, style in entries]

    def draw(self, panel: Axes, axes: tuple[int, ...]) -> None:
        def placed(x: Array, t: Array | float = 0) -> Array:
            return x[:, axes] if len(axes) == 2 else np.c_[np.broadcast_to(t, len(x)), x]

        def path(run: Run) -> Array:
            return placed(run.x, run.t - run.t[0])

        c, unclipped = self.certificate, len(axes) == 1  # marks at time 0 sit on the frame
        draw_curves(panel, [path(run) for run in self.runs], **_RUN)
        if len(axes) == 2:
            ball = _ball_outline(c, axes)
            panel.fill(*ball.T, color="white", linewidth=0, zorder=2.1)
            panel.plot(*ball.T, zorder=2.2, **_BALL)
        else:
            for side in (-1, 1):
                panel.axhline(c.equilibrium[0] + side * c.eps / abs(c.weights[0, 0]), **_BALL)
        panel.plot(*placed(c.equilibrium[None]).T, zorder=3, clip_on=not unclipped, **_EQUILIBRIUM)
        panel.plot(*placed(self.requests).T, zorder=3, clip_on=not unclipped, **_REQUEST)
        if self.refuting and c.refutation:
            t = self.refuting.t
            first, last = np.searchsorted(t, [c.refutation["start_time"], c.refutation["to_time"]])
            stretch = path(self.refuting)[first : last + 1]
            panel.plot(*stretch.T, color="white", linewidth=4, zorder=4)
            panel.plot(*stretch.T, zorder=4, **_REFUTING)
        if c.refutation:
            elapsed = c.refutation["start_time"] - self.refuting.t[0] if self.refuting else 0
            start = placed(np.array([c.refutation["state"]]), elapsed)
            panel.plot(*start.T, zorder=5, clip_on=False, **_REFUTED_START)


def _ball_outline(certificate: Certificate, axes: tuple[int, ...]) -> Array:
    angle = np.linspace(0, 2 * np.pi, 241)
    rays = np.zeros((len(angle), len(certificate.states)))
    rays[:, axes] = np.c_[np.cos(angle), np.sin(angle)] / np.linalg.norm(certificate.weights[:, axes], axis=0)
    length = certificate.eps / distance(certificate, certificate.equilibrium + rays)
    return np.asarray((certificate.equilibrium + length[:, None] * rays)[:, axes])
