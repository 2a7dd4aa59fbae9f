"""Warnings about negative rates and impossible fractions."""

import warnings
from pathlib import Path

import pytest

import alcsym
from alcsym import Model
from alcsym.cli import main
from alcsym.model.files import built_in

JOURNAL = Path(__file__).parent.parent / "journal"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("covid", {"eps": 2}, "eps = 2 is listed under fractions"),
        ("covid", {"r": -0.1}, "r = -0.1 is listed under fractions"),
        ("covid", {"mu": -1}, "mu = -1 is negative"),
        ("binge_contact", {"eta": -1}, "eta = -1 is negative"),
        ("tuberculosis", {"d": -0.01}, "d = -0.01 is negative"),
        ("seasonal", {"beta1": 2}, "the flow from S to E has a negative rate at some times, with .*beta1 = 2"),
    ],
)
def test_one_warning_names_the_value(name, values, message):
    model = alcsym.load(JOURNAL / f"{name}.toml")
    for change in (model.at, model.fix):
        with pytest.warns(UserWarning, match=message) as caught:
            changed = change(values)
        assert [warning.filename for warning in caught] == [__file__]
        changed.at()


@pytest.mark.parametrize("rate", ["(1 - p)*b*x", "b*x - p*b*x", "-b*x"])
def test_a_flow_that_runs_backwards(rate):
    with pytest.warns(UserWarning, match="the flow from x to y has a negative rate"):
        Model.from_flows([("x", "y", rate)], parameters={"p": 2, "b": 1})


def test_no_false_alarms():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for source in (*built_in(), *JOURNAL.glob("*.toml")):
            alcsym.load(source)
        alcsym.load(JOURNAL / "seasonal.toml").at(beta1=-0.5)
        alcsym.load(JOURNAL / "media.toml").at(m=-0.1)
        alcsym.load(JOURNAL / "covid.toml").at(eps=1, r=0, xi=0)
        alcsym.bifurcations(Model.from_equations({"x": "r*x - x^2"}), {"r": (-1, 1)})
    assert not caught


def test_the_command_warns_of_the_values_that_it_uses(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text('states = ["x"]\nflows = [{ from = "x", rate = "k*x" }]\n[parameters]\nk = -1\n[initial]\nx = 1')
    with pytest.warns(UserWarning, match="k = -1 is negative"):
        alcsym.load(path)
    with pytest.warns(UserWarning, match="k = -2 is negative") as caught:
        assert main(["simulate", str(path), "--until", "1", "--set", "k=-2"]) == 0
    assert len(caught) == 1 and main(["simulate", str(path), "--until", "1", "--set", "k=1"]) == 0
