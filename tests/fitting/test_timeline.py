import json
from datetime import date

import numpy as np
import pytest

import alcsym
from alcsym import InputError, Model
from alcsym.cli import main

SQUARE = Model.from_equations({"X": "2*k*t"}, parameters={"k": 3}, initial={"X": 100})
DECAY = Model.from_flows([("X", None, "k*X")], parameters={"k": 1}, initial={"X": 100}, time_unit="days")


@pytest.mark.parametrize("first", [10, -12, 0.3])
def test_plain_numbers_are_the_time_of_the_model(first):
    t = first + np.arange(5)
    found = alcsym.fit(SQUARE, {"t": t, "X": 100 + t**2 - first**2}, "k", starts=1)
    assert found["k"].value == pytest.approx(1, 1e-6) and f"applies at t = {first}" in repr(found)
    assert found.predict([first, 20])["X"] == pytest.approx([100, 500 - first**2])
    assert found.data.times.tolist() == [0, 1, 2, 3, 4]


def test_the_clock_is_kept_through_a_change_of_unit():
    table = {"days": 7 * np.arange(10, 15), "X": np.arange(10, 15) ** 2}
    found = alcsym.fit(SQUARE, alcsym.read_data(SQUARE, table, time_unit="weeks"), "k", starts=1)
    assert found["k"].value == pytest.approx(1, 1e-6)


@pytest.mark.parametrize("start", [None, 2])
def test_a_schedule_follows_the_clock(start):
    week = [{"name": "work", "duration": 5, "equations": {"X": "k"}}, {"name": "rest", "duration": 2}]
    model = Model.from_equations({}, states=["X"], phases=week, parameters={"k": 3}, initial={"X": 1})
    worked = np.array([0, 1, 1, 1, 2, 3]) + (2 if start else 0)
    found = alcsym.fit(model, {"day": range(4, 10), "X": 1 + 2 * worked}, "k", start=start, starts=1)
    assert found["k"].value == pytest.approx(2, 1e-6) and found.misfit < 1e-9


@pytest.mark.parametrize(("start", "zero"), [(None, 2010), (2007, 2007), ("2007-01-01", 2007)])
def test_with_years_a_note_says_where_t_is_zero(start, zero):
    years = np.arange(2010, 2015)
    found = alcsym.fit(SQUARE, {"year": years, "X": 100 + (years - zero) ** 2}, "k", start=start, starts=1)
    assert found["k"].value == pytest.approx(1, 1e-6) and f"t = 0 is {zero}," in repr(found)


@pytest.mark.parametrize(
    ("heading", "times", "start"),
    [
        ("t", [14, 21, 28], 0),
        ("week", [3, 4, 5], "1"),
        ("date", ["2020-01-13", "2020-01-20", "2020-01-27"], "2019-12-30"),
        ("date", ["2020-01-13", "2020-01-20", "2020-01-27"], date(2019, 12, 30)),
        ("date", ["2020-01-13", "2020-01-20", "2020-01-27"], -14),
        ("date", ["13/01/69", "20/01/69", "27/01/69"], "30/12/68"),
        ("date", ["15/01/2020", "22/01/2020", "29/01/2020"], "1/1/2020"),
        ("date", ["17/02/2020", "24/02/2020", "02/03/2020"], "03/02/2020"),
        ("date", [20200113, 20200120, 20200127], "20191230"),
        ("date", [43843, 43850, 43857], 43829),
        ("week", [202002, 202003, 202004], 201952),
    ],
)
def test_the_initial_state_applies_at_the_start(heading, times, start):
    values = 100 * np.exp(-0.05 * np.array([14, 21, 28]))
    found = alcsym.fit(DECAY, {heading: times, "X": values}, "k X", start=start, starts=1)
    assert [found["k"].value, found["X"].value] == pytest.approx([0.05, 100], 1e-5)
    assert found.predict([start, *times])["X"] == pytest.approx([100, *values], 1e-5)


@pytest.mark.parametrize(
    ("table", "start", "message"),
    [
        ({"t": [1, 2]}, 1.5, "after the table's first time, 1"),
        ({"t": [1, 2]}, "2020-01-01", "is not a number"),
        ({"t": [1, 2]}, -np.inf, "not a finite time"),
        ({"t": [1, 2]}, np.nan, "is not a number"),
        ({"year": [2009, 2010]}, 0, "0 is neither"),
        ({"year": [2009, 2010]}, "01/02/2008", "could be meant in two ways"),
        ({"date": ["2020-01-01", "2020-01-02"]}, "soon", "is not a date"),
    ],
)
def test_a_start_that_is_not_on_the_clock_is_refused(table, start, message):
    with pytest.raises(InputError, match=f"the start.*{message}"):
        alcsym.fit(DECAY, table | {"X": [2, 1]}, "k", start=start)


def test_the_band_and_the_chart_begin_at_the_start():
    t = np.arange(5.0, 11)
    found = alcsym.fit(SQUARE, {"t": t, "X": 96 + t**2 + (-1) ** t}, "k", start=2, starts=1)
    low, high = found.band([2, 10])
    assert [*low["X"], *high["X"]] == pytest.approx(
        [100, 100 + 96 * found["k"].low, 100, 100 + 96 * found["k"].high], 1e-4
    )
    assert found.plot().lines[0].get_xydata()[0] == pytest.approx([2, 100])
    with pytest.raises(InputError, match="from the start of the fit, 2,"):
        found.predict([1])


def test_the_command_takes_a_start(tmp_path, capsys):
    (tmp_path / "model.xml").write_text(alcsym.to_sbml(SQUARE))
    (tmp_path / "table.csv").write_text("t,X\n" + "".join(f"{t},{96 + t * t}\n" for t in range(10, 15)))
    paths = [str(tmp_path / name) for name in ("model.xml", "table.csv")]
    assert main(["fit", *paths, "--free", "k", "--start", "-2", "--starts", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["estimates"]["k"]["value"] == pytest.approx(1, 1e-6)
