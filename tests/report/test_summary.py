import pytest
from example_results import bounds, certificate, needing_runs

from trajcert.core.text import at_least, at_most
from trajcert.report.summary import bounds_summary, certificate_summary


def test_the_guarantee_is_in_the_users_states_and_rounded_safely():
    summary = certificate_summary(certificate())
    assert summary.sections["Guarantee"] == [
        (
            "From every start with angle in [-0.5, 1.5], speed in [-3, 3], the distance to the equilibrium "
            "stays within 1.24 × exp(-0.499 t) times its starting value, until that bound falls to 0.1 "
            "(angle ±0.1, speed ±0.4), and within that from then on."
        )
    ]
    assert "eps = 0.05 (angle ±0.05, speed ±0.2)" in summary.render(1000)
    assert "No input acts." in summary.render()


@pytest.mark.parametrize("changes", [{"task": "roa"}, {"verdict": "inconclusive"}, {"verdict": "refuted"}])
def test_part_of_the_box_is_never_shown_as_all_of_it(changes):
    text = certificate_summary(certificate(coverage=0.99999, **changes)).render(1000)
    assert "99.9% of the box" in text
    assert "From every certified start" in text


def test_a_rate_of_zero_promises_no_rate():
    text = certificate_summary(certificate(alpha=0.0)).render(1000)
    assert "no stated rate" in text
    assert "exp(" not in text


def test_no_cells_means_no_guarantee():
    text = certificate_summary(needing_runs(reason="Run the requests.")).render()
    assert text.startswith("MORE RUNS NEEDED: no part of the box")
    assert "Guarantee" not in text
    assert "what to do next\n  Run the requests." in text


def test_bounds_show_their_extremes_and_warning():
    text = bounds_summary(bounds(warning="A state is missing.")).render(1000)
    for part in ("1 of 2 cells", "at most 3.01 per second", "at most -0.456 per", "is missing."):
        assert part in text
    assert "no bound anywhere" in bounds_summary(bounds(table=bounds().table.tail(1))).render()


@pytest.mark.parametrize(
    ("value", "down", "up"),
    [(0.1 + 0.2, "0.3", "0.3"), (-1.234, "-1.24", "-1.23"), (15001, "15000", "15100")],
)
def test_rounding_keeps_a_bound_true(value, down, up):
    assert (at_least(value), at_most(value)) == (down, up)


def test_the_headline_gives_the_starts_the_band_the_time_and_the_range():
    angle = {"signal": "angle", "rest": 0.5, "band": 0.03, "time": 3.041, "low": -0.8012, "high": 1.8012}
    speed = {"signal": "speed", "rest": 0.0, "band": 0.15, "time": 2.7, "low": -3.05, "high": 3.05}
    summary = certificate_summary(certificate(settling=(angle, speed), units={"angle": "rad"}))
    assert summary.headline == (
        "CERTIFIED: From any start with angle within ±1 rad and speed within ±3 of rest, angle is within "
        "±0.03 rad of 0.5 from 3.05 s on, and stays between -0.81 and 1.81 rad. Based on 12 runs."
    )
    assert "speed is within ±0.15 of 0 from 2.7 s on" in summary.sections["Guarantee"][0]
    partial = certificate_summary(certificate(settling=(angle, speed), verdict="inconclusive", coverage=0.5))
    assert "only this much is certified. From any start in the certified 50% of the box" in partial.headline
