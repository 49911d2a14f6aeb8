"""An affine function that holds the field over a whole set, with what it misses as a sum of segments.

Two things make this tighter than a tangent, above all for a network. A neuron takes the slope of its chord,
which misses far less across a kink or a saturation. And what each term misses is carried to the result along
the slopes of the terms after it, so that it keeps its direction and can cancel. State-major throughout.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.sums import Sum

# From gradients (combinations, states, rows) to bounds (combinations, rows) on |gradient · δ| over a set.
Reach = Callable[[Tensor], Tensor]

# Carrying errors to a sum costs a pass over the terms for each of its rows. That pays where this many terms
# meet in a row, as at a network's output.
_FUNNEL = 4
_SHEAR_ROUNDING = 1e-12  # of the sums in `errors`, as a share of their terms


class Affine(NamedTuple):
    """f(center + δ) = value + matrix δ + Σₖ uₖ segments[k] ± rounding, for some |uₖ| ≤ 1."""

    value: Tensor  # (states, rows)
    matrix: Tensor  # (states, states, rows)
    segments: Tensor  # (terms, states, rows)
    rounding: Tensor  # (states, rows)

    def errors(self) -> Tensor:
        """(states, states, rows): a matrix E such that all that is missed is E u, for some |uᵢ| ≤ 1.

        It is a box, sheared along the longest segment: the errors of a network all enter through its output.
        """
        if not len(self.segments):
            return torch.diag_embed(self.rounding.T).permute(1, 2, 0)
        count, states, rows = self.segments.shape
        longest = self.segments.square().sum(1).nan_to_num(0).argmax(0)
        direction = self.segments.gather(0, longest.expand(1, states, rows))[0]
        pivot = direction.abs().nan_to_num(0).argmax(0, keepdim=True)
        direction = (direction / direction.gather(0, pivot)).nan_to_num(0).scatter(0, pivot, 1.0)
        along = self.segments.gather(1, pivot.expand(count, 1, rows))
        length = along.abs().sum(0)
        across = (self.segments - along * direction).abs().sum(0) + self.rounding + _SHEAR_ROUNDING * length
        # The pivot's own side is only rounding. It costs as much again on every other side.
        own = across.gather(0, pivot)
        box = torch.diag_embed((across + own).T).permute(1, 2, 0)
        return box.scatter(1, pivot.expand(states, 1, rows), (direction * (length + own))[:, None])


def affine_enclosure(field: IntervalField, center: Tensor, half: Tensor, reach: Reach) -> Affine:
    """Over all |δ| ≤ half that are within `reach`. Where f may be undefined, the result is not finite."""
    rows, largest = center.shape[1], center.abs() + half
    # Per term: its middle, what its own line misses, what it and the terms before it miss, and its size.
    terms, own, missed, sizes = center.new_empty((4, field.count, rows))
    gradients = center.new_empty((field.count, *center.shape))
    lines: list[list[Tensor]] = []  # per stage so far, the slope in each argument

    def inherited(argument: Sum) -> Tensor:
        if argument.span is None:
            return center.new_zeros(())
        if argument.of_terms.shape[1] < _FUNNEL * len(argument.of_terms):
            return argument.term_sizes @ missed[argument.span]
        return _segments(field, lines, argument, own).abs().sum(0)

    for stage in field.stages:
        middles = [argument.value(center, terms) for argument in stage.arguments]
        inner = [argument.gradient(gradients) for argument in stage.arguments]
        roundings = [argument.rounding(largest, sizes) for argument in stage.arguments]
        errors = [inherited(argument) for argument in stage.arguments]
        swings = [reach(g) + e + r for g, e, r in zip(inner, errors, roundings, strict=True)]
        if stage.function is None:
            value, slopes, error = middles[0] * middles[1], middles[::-1], swings[0] * swings[1]
        else:
            value, slope, error = stage.function.line(middles[0], swings[0])
            slopes = [slope]
        terms[stage.rows], gradients[stage.rows] = value, 0
        own[stage.rows], missed[stage.rows], sizes[stage.rows] = error, 0, value.abs() + error
        for slope, gradient, earlier, rounding, swing in zip(
            slopes, inner, errors, roundings, swings, strict=True
        ):
            steepness = slope.abs()
            gradients[stage.rows].addcmul_(slope[:, None], gradient)
            own[stage.rows].addcmul_(steepness, rounding)
            missed[stage.rows].addcmul_(steepness, earlier)
            sizes[stage.rows].addcmul_(steepness, swing)
        missed[stage.rows] += own[stage.rows]
        lines.append(slopes)
    output = field.output
    return Affine(
        output.value(center, terms),
        output.gradient(gradients).expand(-1, -1, rows),
        _segments(field, lines, output, own),
        output.rounding(largest, sizes),
    )


def _segments(field: IntervalField, lines: list[list[Tensor]], total: Sum, own: Tensor) -> Tensor:
    """(terms, combinations, rows): how far each term's own error can move `total`, by the chain rule."""
    count, shape = 0 if total.span is None else total.span.stop, (len(total.offset), own.shape[1])
    effects = own.new_zeros((count, *shape))
    effects[total.span or slice(0)] = total.of_terms.T[:, :, None]
    for stage, slopes in reversed(list(zip(field.stages, lines, strict=False))):
        of_stage = effects[stage.rows]  # of those rows that `total` can depend on
        used = len(of_stage)
        for argument, slope in zip(stage.arguments, slopes, strict=True):
            if used and argument.span is not None:
                passed = (of_stage * slope[:used, None]).flatten(1)
                effects[argument.span].flatten(1).addmm_(argument.of_terms[:used].T, passed)
    return effects.mul_(own[:count, None])
