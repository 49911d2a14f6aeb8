"""The result of `certify` and `roa`, with the questions that it can answer."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from trajcert.core import certificate as stored
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.queries import covered_sizes
from trajcert.proof.claim import Claim

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _plain(values: Array) -> Any:
    return values if values.ndim else values.item()


class Certificate(stored.Certificate):
    __doc__ = stored.Certificate.__doc__

    def contains(self, x: ArrayLike) -> Any:
        """Whether the claim covers the state `x`, or each row of `x`."""
        return _plain(~np.isnan(covered_sizes(self, x)))

    def bound(self, x: ArrayLike, t: ArrayLike) -> Any:
        """The largest distance from the equilibrium, `t` seconds after `x`; inf where `x` is not covered."""
        time = np.asarray(t, float)
        if not (np.isfinite(time) & (time >= 0)).all():
            raise InputError("t must be a finite number of seconds, 0 or more.")
        envelope = self._claim.envelope(covered_sizes(self, x), time)
        return _plain(np.where(np.isnan(envelope), np.inf, envelope))

    def settling_time(self, x: ArrayLike, within: float | None = None) -> Any:
        """When a run from `x` is within that distance for good, by default `precision`; inf if not known."""
        size, claim = covered_sizes(self, x), self._claim
        time = claim.time_to(
            np.where(size <= self.eps, 0, size), claim.precision if within is None else within
        )
        return _plain(np.where(np.isnan(size), np.inf, time))

    def figures(self) -> dict[str, Figure]:
        """The report's matplotlib figures by name, drawn afresh. Those with nothing to show are left out."""
        from trajcert.report.figures import figures_of

        return figures_of(self)

    def _repr_html_(self) -> str:
        from trajcert.report.page import report_html

        return report_html(self, notebook=True)

    @property
    def _claim(self) -> Claim:
        return Claim(self.alpha or 0.0, self.overshoot or 1.0, self.precision or 0.0)


def answering(certificate: stored.Certificate) -> Certificate:
    return Certificate(**{field.name: getattr(certificate, field.name) for field in fields(certificate)})
