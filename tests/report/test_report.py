import dataclasses
import re
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from browser import browse
from example_results import certificate

import trajcert
from trajcert.adapters.store import save_certificate
from trajcert.report.figures.raster import CERTIFIED, FAILED, Cells, rasterise
from trajcert.report.page import report_html

SAMPLES = Path(__file__).parents[2] / "sample_data"
HOSTILE = '<img src=x onerror="document.title=1">$\\frac$'


def decaying(states, runs):
    """Noisy runs of x' = −x."""
    generator, t = np.random.default_rng(0), np.arange(0, 5, 0.05)
    x = generator.uniform(-1.2, 1.2, (runs, 1, states)) * np.exp(-t)[:, None]
    return x + 1e-4 * generator.normal(size=x.shape)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    root = tmp_path_factory.mktemp("reports")
    shared = {"dt": 0.05, "radius": 1, "tau": 2, "eps": 0.1}
    calls = {
        "certified": (decaying(1, 20), {"alpha": 0.5, "states": [HOSTILE], "equilibrium": [0]}),
        "needs_rollouts": (decaying(2, 6), {"alpha": 0.5, "equilibrium": [0, 0]}),
        "refuted": (decaying(3, 30), {"alpha": 2, "equilibrium": [0, 0, 0]}),
        "inconclusive": (decaying(2, 30), {"alpha": 0.5, "equilibrium": [0, 0], "time_limit": 1e-3}),
    }
    return {
        verdict: (trajcert.certify(logs, out=root / verdict, **shared, **options), root / verdict)
        for verdict, (logs, options) in calls.items()
    }


@pytest.mark.parametrize(
    ("verdict", "headline", "figures"),
    [
        ("certified", "CERTIFIED", {"cover", "envelope", "log_norm", "held_out", "progress"}),
        ("needs_rollouts", "MORE RUNS NEEDED", {"cover", "envelope"}),
        ("refuted", "REFUTED", {"cover", "refutation"}),
        ("inconclusive", "INCONCLUSIVE", {"cover"}),
    ],
)
def test_a_report_opens_offline_with_its_verdict_first(results, verdict, headline, figures):
    result, folder = results[verdict]
    assert result.verdict == verdict
    with browse(folder / "report.html") as page:
        text = page.run("document.body.innerText")
        shown = page.run("[...document.querySelectorAll('figure')].map(figure => figure.dataset.name)")
        widths = page.run("[...document.images].map(image => image.naturalWidth)")
        assert (page.console_errors, page.requested_urls) == ([], [])
    assert text.startswith(headline)
    assert all(sentence in text for sentence in (result.reason, *result.assumptions))
    assert "could not be drawn" not in text
    assert figures <= set(shown)
    assert len(widths) == len(shown)
    assert min(widths) > 0
    assert list(trajcert.load(folder).figures()) == shown


def test_a_state_name_stays_text(results):
    result, folder = results["certified"]
    with browse(folder / "report.html") as page:
        assert HOSTILE in page.run("document.body.innerText")
        assert HOSTILE in page.run("document.title")
    assert "<img src=x" not in result._repr_html_()


def test_the_refuting_run_is_drawn_above_the_line_that_it_misses(results):
    result, _ = results["refuted"]
    run, _, needed = result.figures()["refutation"].axes[0].lines
    t = np.linspace(result.refutation["from_time"], result.refutation["to_time"], 50)
    assert (np.interp(t, *run.get_data()) > np.interp(t, *needed.get_data())).all()


def test_axes_carry_the_units_of_the_log():
    log = pl.read_parquet(SAMPLES / "servo_sparse.parquet").rename({"angle": "angle [rad]"})
    panel = trajcert.certify(log, radius=[1, 3], alpha=0.5).figures()["cover"].axes[0]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("angle [rad]", "speed")


def test_a_notebook_gets_a_fragment_that_styles_only_itself(results):
    fragment = results["certified"][0]._repr_html_()
    rules = re.search(r"<style>(.*?)</style>", fragment, re.DOTALL)[1].strip().splitlines()
    assert "<html" not in fragment
    assert all(rule.removeprefix("@media print { ").startswith(".trajcert") for rule in rules)


def grid_of_cells(side):
    axis = (np.arange(side) + 0.5) / side
    center = np.stack(np.meshgrid(2 * axis - 0.5, 6 * axis - 3), axis=-1).reshape(-1, 2)
    rates = np.random.default_rng(0).uniform(0.5, 1, len(center))
    table = {"center": center, "half_width": np.tile([1 / side, 3 / side], (len(center), 1)), "alpha": rates}
    return pl.DataFrame(table).with_columns(status=pl.lit("certified"))


def test_a_million_cells_fit_in_five_megabytes():
    page = report_html(certificate(cells=grid_of_cells(1000)))
    assert 'data-name="cover"' in page
    assert len(page.encode()) < 5e6


def test_a_hole_smaller_than_a_pixel_shows():
    cells = grid_of_cells(200)
    cells[12_345, "status"] = "failed"
    shapes = Cells.of(certificate(cells=cells))
    drawn, _ = rasterise(shapes, (0, 1), 50)
    assert sorted(shapes.status[drawn].ravel()) == [CERTIFIED] * 2499 + [FAILED]


def test_six_states_get_slices_that_show_each():
    states = tuple("abcdef")
    cells = pl.DataFrame(
        {"center": np.zeros((1, 6)), "half_width": np.ones((1, 6)), "status": ["certified"], "alpha": [1.0]}
    )
    box = {"equilibrium": np.zeros(6), "weights": np.eye(6), "low": -np.ones(6), "high": np.ones(6)}
    panels = certificate(states=states, cells=cells, **box).figures()["cover"].axes[:3]
    assert tuple(name for panel in panels for name in (panel.get_xlabel(), panel.get_ylabel())) == states
    assert all(panel.get_title() for panel in panels)


def test_a_figure_that_fails_loses_nothing_else(results, tmp_path, monkeypatch):
    result = dataclasses.replace(results["certified"][0])
    monkeypatch.setattr(sys.modules["trajcert.report.figures.cover"], "new_sheet", lambda *_, **__: 1 / 0)
    save_certificate(result, report_html(result), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "could not be drawn (ZeroDivisionError" in page
    assert 'data-name="envelope"' in page
    assert trajcert.load(tmp_path).alpha == result.alpha


def unit_box(size, center, half, status, **changes):
    cells = pl.DataFrame(
        {"center": np.array(center, float), "half_width": np.array(half, float), "status": status}
    ).with_columns(alpha=1.0)
    box = {
        "equilibrium": np.zeros(size),
        "weights": np.eye(size),
        "low": -np.ones(size),
        "high": np.ones(size),
    }
    return certificate(states=tuple("abcdefghijkl"[:size]), cells=cells, **box | changes)


def test_a_certified_cell_shows_over_a_failed_one_that_it_overlaps():
    shapes = Cells.of(unit_box(2, [[0, 0], [0, 0]], [[0.5, 0.5], [1, 1]], ["certified", "failed"]))
    status = shapes.status[rasterise(shapes, (0, 1), 40)[0]]
    assert (status[10:30, 10:30] == CERTIFIED).all()
    assert (status == CERTIFIED).sum() == 400


def test_the_cells_of_a_thin_box_show_over_those_around_it():
    shapes = Cells.of(unit_box(2, [[0, 0], [0, 0]], [[1, 0.1], [1, 1]], ["failed", "certified"]))
    shapes = dataclasses.replace(shapes, in_front=np.array([True, False]))
    assert (shapes.status[rasterise(shapes, (0, 1), 40)[0]] == FAILED).sum() == 40 * 4


def test_the_ball_is_drawn_as_far_as_the_certificate_holds_and_where_it_binds():
    weights = np.eye(12)
    weights[[4, 9, 4], [4, 9, 9]] = 5, 3, 2
    result = unit_box(12, np.zeros((1, 12)), np.ones((1, 12)), ["failed"], weights=weights, ball_radius=1.5)
    panel = result.figures()["cover"].axes[0]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("e", "j")
    image = np.asarray(panel.images[0].get_array())
    middles = (np.arange(len(image)) + 0.5) * 2 / len(image) - 1
    points = np.zeros((len(image), len(image), 12))
    points[:, :, 4], points[:, :, 9] = np.meshgrid(middles, middles)
    coloured = (image == image[len(image) // 2, len(image) // 2]).all(axis=2)
    assert (coloured == result.contains(points)).all()
