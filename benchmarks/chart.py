"""Shares against time as a small SVG, with time on a logarithmic axis."""

from __future__ import annotations

import itertools
import math

_LEFT, _RIGHT, _TOP, _BOTTOM = 60, 480, 15, 245
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00")


def chart(curves: dict[str, list[tuple[float, float]]], label: str) -> str:
    logs = [math.log10(time) for curve in curves.values() for time, _ in curve]
    first, last = math.floor(min(logs)), math.floor(max(logs)) + 1

    def x(time: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * (math.log10(time) - first) / (last - first), 1)

    def y(share: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * share, 1)

    parts = ['<rect width="550" height="290" fill="white"/>']
    for time in (10.0**power for power in range(first, last + 1)):
        parts.append(f'<path d="M{x(time)} {_TOP}V{_BOTTOM}" stroke="#ddd"/>')
        parts.append(f'<text x="{x(time)}" y="{_BOTTOM + 16}">{time:g}</text>')
    for share in (0, 0.25, 0.5, 0.75, 1):
        parts.append(f'<path d="M{_LEFT} {y(share)}H{_RIGHT}" stroke="#ddd"/>')
        parts.append(f'<text x="{_LEFT - 20}" y="{y(share) + 4}">{share:.0%}</text>')
    for k, ((name, curve), colour) in enumerate(zip(curves.items(), itertools.cycle(_COLOURS))):
        points = " ".join(f"{x(time)},{y(share)}" for time, share in curve)
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts.append(f'<circle cx="{x(curve[-1][0])}" cy="{y(curve[-1][1])}" r="3" fill="{colour}"/>')
        parts.append(f'<text x="{_RIGHT + 35}" y="{_TOP + 12 + 18 * k}" fill="{colour}">{name}</text>')
    parts.append(f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_BOTTOM + 36}">seconds</text>')
    parts.append(f'<text transform="translate(14 {(_TOP + _BOTTOM) / 2}) rotate(-90)">{label}</text>')
    style = 'font-family="sans-serif" font-size="12" text-anchor="middle"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" width="550" height="290" {style}>'
    return "\n".join([opening, *parts, "</svg>\n"])
