"""The closed forms of Siegelmann, Paganini and Mallada (arXiv:2608.26447). See docs/paper.md.

They are true, but usually far looser than the figures in a certificate, which come from its tubes.
`one_sided` is a one-sided Lipschitz bound L, of either sign, on everything that runs reach within `tau`.
A result too large for a float is infinite.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from trajcert.core.errors import InputError

__all__ = ["Complexity", "converse_horizon", "excursion", "overshoot", "precision", "sample_complexity"]


class Complexity(NamedTuple):
    rollouts: float
    tau: float  # the length of each


def _require(holds: bool, condition: str, **values: float) -> None:
    if not holds or not all(map(math.isfinite, values.values())):
        given = ", ".join(f"{name} = {value:g}" for name, value in values.items())
        raise InputError(f"This bound needs finite values with {condition}, but got {given}.")


def _exp(power: float) -> float:
    try:
        return math.exp(power)
    except OverflowError:
        return math.inf


def excursion(*, tau: float, one_sided: float) -> float:
    """h(τ; L) = (exp(Lτ) − 1) / L: how far a run can get within τ, per unit of its starting speed."""
    _require(tau >= 0, "tau ≥ 0", tau=tau, one_sided=one_sided)
    try:
        return math.expm1(one_sided * tau) / one_sided if one_sided else tau
    except OverflowError:
        return math.inf


def overshoot(*, alpha: float, tau: float, one_sided: float, lipschitz: float) -> float:
    """C = exp(ατ) (1 + L̄ h(τ; L)), for a norm that returns at the rate α within τ.

    `lipschitz` is the ordinary Lipschitz constant L̄ on the same set.
    """
    _require(alpha >= 0 and lipschitz >= 0, "alpha ≥ 0 and lipschitz ≥ 0", alpha=alpha, lipschitz=lipschitz)
    reach = excursion(tau=tau, one_sided=one_sided)
    return _exp(alpha * tau) * (1 + (lipschitz and lipschitz * reach))


def precision(*, eps: float, speed: float, tau: float, one_sided: float) -> float:
    """ε′ = ε + F h(τ; L): the radius that runs from the eps-ball never leave. `speed` F bounds |f| on it."""
    _require(eps > 0 and speed >= 0, "eps > 0 and speed ≥ 0", eps=eps, speed=speed)
    reach = excursion(tau=tau, one_sided=one_sided)
    return eps + (speed and speed * reach)


def converse_horizon(
    *, alpha: float, rate: float, overshoot: float, inner: float = 1.0, outer: float = 1.0
) -> float:
    """τ = ln(C R / r) / (λ − α): a wait within which the norm returns at the rate α.

    The system decays at `rate` λ with `overshoot` C on a set that lies between the balls of the radii
    `inner` and `outer`.
    """
    _require(0 <= alpha < rate, "0 ≤ alpha < rate", alpha=alpha, rate=rate)
    _require(overshoot >= 1, "overshoot ≥ 1", overshoot=overshoot)
    _require(0 < inner <= outer, "0 < inner ≤ outer", inner=inner, outer=outer)
    return math.log(overshoot * outer / inner) / (rate - alpha)


def sample_complexity(
    *, states: int, radius: float, eps: float, alpha: float, rate: float, overshoot: float, one_sided: float
) -> Complexity:
    """Rollouts that suffice to verify the rate α on a ball, for a system that decays at `rate` on it.

    With β = (λ − α) / (λ + L) and K = 2 + C^((1 − β) / β), they are ln(R / ε) 3^(d + 1) (d e / β) K^(d / β)
    runs of length ln(C K exp(β / d)) / (λ − α).
    """
    _require(states >= 1 and overshoot >= 1, "states ≥ 1, overshoot ≥ 1", states=states, overshoot=overshoot)
    ordered = max(0, -one_sided) < alpha < rate
    _require(ordered, "max(0, −one_sided) < alpha < rate", alpha=alpha, rate=rate, one_sided=one_sided)
    beta = (rate - alpha) / (rate + one_sided)
    largest = radius * math.exp(-beta / (2 * states))
    _require(0 < eps <= largest, f"0 < eps ≤ radius · exp(−β / 2d) = {largest:g}", eps=eps, radius=radius)
    power = (1 - beta) / beta * math.log(overshoot)
    log_k = power + math.log1p(2 * math.exp(-power))
    rest = _exp((states + 1) * math.log(3) + 1 + states / beta * log_k)
    tau = (math.log(overshoot) + log_k + beta / states) / (rate - alpha)
    return Complexity(math.log(radius / eps) * states / beta * rest, tau)
