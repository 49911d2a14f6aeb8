"""Bands, times and ranges, in each signal's own name and units."""

from __future__ import annotations

from typing import Any

import numpy as np

from trajcert.core.certificate import Certificate
from trajcert.core.text import at_most
from trajcert.report.observed import quantity


def between(c: Certificate, signal: str, low: float, high: float, inward: bool = False) -> str:
    """Rounded to a thousandth of the range or finer: inward for starts, outward for excursions."""
    digits = 2 - int(f"{high - low:e}".partition("e")[2])
    step = 10.0**-digits / 2 * (1 - 1e-9) * (1 if inward else -1)
    low, high = (round(value, digits) + 0.0 for value in (low + step, high - step))
    return quantity(c, signal, f"between {low:.12g} and {high:.12g}")


def band_of(c: Certificate, entry: dict[str, Any]) -> str:
    return quantity(c, entry["signal"], f"±{at_most(entry['band'])}")


def rest_of(entry: dict[str, Any]) -> str:
    """To about a thousandth of the band."""
    digits = 3 - int(f"{entry['band']:e}".partition("e")[2])
    return np.format_float_positional(round(entry["rest"], digits) + 0.0, trim="-")


def settles(c: Certificate, entry: dict[str, Any]) -> str:
    return (
        f"is within {band_of(c, entry)} of {rest_of(entry)} from {at_most(entry['time'])} s on, and stays "
        f"{between(c, entry['signal'], entry['low'], entry['high'])}"
    )


def settling_table(c: Certificate) -> list[dict[str, str]]:
    return [
        {
            "state": entry["signal"],
            "rests at": quantity(c, entry["signal"], rest_of(entry)),
            "band": band_of(c, entry),
            "in the band from": f"{at_most(entry['time'])} s",
            "always": between(c, entry["signal"], entry["low"], entry["high"]),
        }
        for entry in c.settling or ()
    ]
