import json

import pytest

import trajcert


@pytest.fixture
def system(tmp_path):
    def write(formulas, key="dynamics", rest=""):
        path = tmp_path / "system.toml"
        path.write_text(
            f"states = {json.dumps(['x', 'y'][: len(formulas)])}\n{key} = {json.dumps(formulas)}\n{rest}"
        )
        return path

    return write


@pytest.mark.parametrize(
    ("formulas", "options", "verdict", "words"),
    [
        (["-2*y*(1 + x)", "2*x*(1 + y)"], {"tau": 4}, "inconclusive", "centre: it has the eigenvalues ±2i"),
        (["-2*y", "2*x"], {"tau": 4, "alpha": 0.1}, "refuted", "centre"),
        (["y", "4*sin(x)"], {}, "refuted", "unstable: its linearisation has the eigenvalue 2,"),
        (["0", "-y"], {"tau": 4}, "inconclusive", "the eigenvalue 0: it does not pull x back"),
        (["3 + x^2"], {}, "inconclusive", "no equilibrium: there the states change by (x = 3) per second"),
        (["-x^3"], {"alpha": 0.5, "tau": 4}, "refuted", "too slowly for this rate"),
    ],
)
def test_a_fault_at_the_equilibrium_is_named_without_a_search(system, formulas, options, verdict, words):
    found = trajcert.certify(system=system(formulas), radius=0.5, **options)
    assert (found.verdict, found.cells.height) == (verdict, 1)
    assert words in found.reason
    assert "--time-limit" not in found.reason


def test_a_law_that_is_sampled_too_slowly_is_refuted_with_its_spectral_radius(system):
    # Held for 1 s, u = −2.5 x gives x[k+1] = −1.5 x[k].
    path = system(["u"], rest='[controller]\noutputs = ["u"]\nlaw = ["-2.5*x"]\nperiod = 1')
    found = trajcert.certify(system=path, radius=1)
    assert found.verdict == "refuted"
    assert "spectral radius is 1.5," in found.reason
    assert "shorter --period" in found.reason


def test_a_map_that_only_turns_has_no_region(system):
    path = system(["0.6*x + 0.8*y", "0.6*y - 0.8*x"], "next", "period = 1")
    found = trajcert.roa(system=path, radius=1, alpha=0)
    assert found.verdict == "inconclusive"
    assert "0.6 ± 0.8i" in found.reason


@pytest.mark.parametrize(
    ("formulas", "options"),
    [
        (["-x^3"], {}),
        (["0.01*x - x^3"], {"eps": 0.2}),
        (["1e-6 - x^3"], {}),
        (["y + x*(0.01 - x^2 - y^2)", "y*(0.01 - x^2 - y^2) - x"], {"eps": 0.4, "tau": 3, "alpha": 0.02}),
    ],
)
def test_a_fault_that_stays_inside_the_ball_is_named_but_does_not_prevent_a_certificate(
    system, formulas, options
):
    found = trajcert.certify(system=system(formulas), radius=1, **options)
    assert found.verdict == "certified"
    assert "need not come to rest inside the eps-ball" in found.reason
