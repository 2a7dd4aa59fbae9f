"""Models of the kind that journals print, against a numerical next-generation matrix and a root finder."""

import json
import pickle
from pathlib import Path

import pytest

import alcsym

FOLDER = Path(__file__).parent / "journal"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))


def test_only_the_seasonal_model_has_no_expected_values():
    assert {path.stem for path in FOLDER.glob("*.toml")} - set(EXPECTED) == {"seasonal"}


@pytest.mark.parametrize("name", EXPECTED)
def test_r0(name):
    found = pickle.loads(pickle.dumps(alcsym.r0(alcsym.load(FOLDER / f"{name}.toml"))))
    assert found.value.is_number and not found.value.is_Float
    assert float(found.value) == pytest.approx(EXPECTED[name]["r0"], rel=1e-9)
    if other := EXPECTED[name].get("r0_if_shedding_is_not_infection"):
        assert f"R0 = {other:.6g}." in found.notes[-1]


@pytest.mark.parametrize("name", EXPECTED)
def test_equilibria(name):
    found = alcsym.equilibria(alcsym.load(FOLDER / f"{name}.toml"))
    assert found.isolated and found.exact == (name != "media")
    assert len(found) == len(EXPECTED[name]["equilibria"])
    points = [({x.name: value for x, value in e.values.items()}, e.stability) for e in found]
    for expected in EXPECTED[name]["equilibria"]:
        assert (pytest.approx(expected["point"], rel=1e-8), expected["stability"]) in points


@pytest.mark.parametrize(("time", "beta"), [(0, 1800 * 1.08), ("1/4", 1800), ("1/8", 1800 * (1 + 0.08 / 2**0.5))])
def test_the_seasonal_model_frozen_at_a_time(time, beta):
    model = alcsym.load(FOLDER / "seasonal.toml").frozen(time)
    expected = beta * 35.84 / (35.86 * 100.02)
    assert float(alcsym.r0(model).value) == pytest.approx(expected, rel=1e-12)
    assert [(float(e["S"]), e.stability) for e in alcsym.equilibria(model)] == [
        (1, "unstable"),
        (pytest.approx(1 / expected, rel=1e-12), "stable"),
    ]
