"""The check of the estimated bounds on runs that the fit has not seen."""

from __future__ import annotations

import numpy as np

from trajcert.core.certificate import Certificate
from trajcert.core.text import at_most
from trajcert.report.figures.sheet import BLUE, VERMILION, Picture, label, new_sheet


def held_out(certificate: Certificate) -> Picture | None:
    record = certificate.calibration or {}
    if not len(usage := np.array(record.get("held_out_usage", ()), float)):
        return None
    sheet, percent, worst = new_sheet(), np.linspace(0, 100, len(usage)), float(np.nanmax(usage))
    (panel,) = sheet.panels(1, 1.9, legend=2)
    panel.fill_between(percent, usage, color=BLUE, alpha=0.15, linewidth=0)
    (curve,) = panel.plot(percent, usage, color=BLUE, linewidth=2, label="held-out stretches")
    wall = panel.axhline(1, color=VERMILION, linewidth=1.5, linestyle="--", label="wall of the tube")
    panel.set(xlim=(0, 100), ylim=(0, 1.1 * max(1, worst)))
    label(panel, "held-out stretches, from best to worst [%]", "share of the tube used")
    sheet.key([curve, wall])
    outcome = (
        f"All stayed inside; the worst used {at_most(100 * worst)}% of its tube's width."
        if worst <= 1
        else f"Some left their tube; the worst went {at_most(worst)} times as far as its wall."
    )
    return Picture(
        sheet,
        "The check on held-out runs",
        f"Percentiles of the share of its tube that a held-out run used. {outcome}",
        "The estimated bounds predict a tube in which a run must stay. They were tried on "
        f"{record['held_out_pairs']:,} stretches of runs that the fit had not seen. The curve should stay "
        f"below the dashed wall. {outcome}",
    )
