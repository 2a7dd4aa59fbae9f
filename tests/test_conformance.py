"""Public SBML test files, run through the command line. ALCSYM_CONFORMANCE names their folder."""

import io
import os
import re
from pathlib import Path

import numpy as np
import pytest

import alcsym
from alcsym.cli import main

FOLDER = os.environ.get("ALCSYM_CONFORMANCE")
RUNS = 10_000


def files(pattern):
    if not FOLDER:
        return [pytest.param(None, marks=pytest.mark.skip(reason="ALCSYM_CONFORMANCE is not set"))]
    found = sorted(Path(FOLDER).glob(pattern))
    assert found, f"no files match {pattern}"
    return [pytest.param(path, id=path.stem) for path in found]


def table(text):
    header, _, body = text.strip().partition("\n")
    columns = np.loadtxt(io.StringIO(body), delimiter=",", ndmin=2).T
    return dict(zip((name.strip() for name in header.split(",")), columns, strict=True))


def simulate(capsys, path, until, points, shown, *flags):
    assert (
        main(["simulate", str(path), "--until", str(until), "--points", str(points), "--show", ",".join(shown), *flags])
        == 0
    )
    return table(capsys.readouterr().out)


def run_case(capsys, path, *flags):
    lines = (line.partition(":") for line in next(path.parent.glob("*settings.txt")).read_text().splitlines())
    settings = {key: value.replace(",", " ").split() for key, _, value in lines}
    shown = {name: f"[{name}]" if name in settings["concentration"] else name for name in settings["variables"]}
    found = simulate(capsys, path, settings["duration"][0], int(settings["steps"][0]) + 1, shown.values(), *flags)
    return settings, shown, found, table(next(path.parent.glob("*results.csv")).read_text())


@pytest.mark.parametrize("path", files("semantic/*/*.xml") + files("timed/*/*.xml"))
def test_semantic_cases(capsys, path):
    settings, shown, found, expected = run_case(capsys, path)
    absolute, relative = (float(settings[key][0]) for key in ("absolute", "relative"))
    for name, column in shown.items():
        assert (np.abs(expected[name] - found[column]) <= absolute + relative * np.abs(expected[name])).all(), name


def misses(capsys, path, runs, seed):
    """The most sample times at which one variable's Z or Y statistic is out of its range."""
    _, shown, found, expected = run_case(capsys, path, "--method", "ssa", "--runs", str(runs), "--seed", str(seed))
    counts = []
    for name, column in shown.items():
        mean, sd = found[f"{column}-mean"], found[f"{column}-sd"]
        mu, sigma = expected[f"{name}-mean"], expected[f"{name}-sd"]
        fixed = sigma == 0
        assert (mean[fixed] == mu[fixed]).all() and not sd[fixed].any()
        z = np.sqrt(runs) * (mean - mu)[~fixed] / sigma[~fixed]
        y = np.sqrt(runs / 2) * (sd[~fixed] ** 2 / sigma[~fixed] ** 2 - 1)
        counts.append((np.abs(z) >= 3).sum())
        if path.parent.name != "00003":  # it nearly dies out, and has so heavy a tail that the suite's Y does not apply
            counts.append((np.abs(y) >= 5).sum())
    return max(counts)


@pytest.mark.parametrize("path", files("dsmts/*/*.xml"))
def test_stochastic_cases(capsys, path):
    """Misses come in runs, so an exact sampler has more than two for about one seed in forty. A case that does is
    decided on a fresh sample ten times the size, in which a real bias would make Z three times as large."""
    assert misses(capsys, path, RUNS, seed=0) <= 2 or misses(capsys, path, 10 * RUNS, seed=1) <= 2


@pytest.mark.parametrize("path", files("threshold/*.xml"))
def test_biomodels_without_a_table_follow_libroadrunner(path):
    """One of these has an element in its render information that SBML does not define."""
    model = alcsym.load(path)
    text = re.sub(r"<layout:listOfLayouts.*</layout:listOfLayouts>", "", path.read_text(encoding="utf-8"), flags=re.S)
    peer = pytest.importorskip("roadrunner").RoadRunner(text)
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-11, 1e-13
    peer.timeCourseSelections = [x.name for x in model.states]
    expected = np.array(peer.simulate(0, 50, 11))
    assert (np.abs(alcsym.simulate(model, 50, 11).values - expected) <= 1e-4 * np.abs(expected).max(axis=0)).all()


@pytest.mark.parametrize("path", files("biomodels/*.xml") + files("timed/*.xml"))
def test_biomodels(capsys, path):
    (_, times), *expected = table(path.with_suffix(".csv").read_text()).items()
    found = simulate(capsys, path, times[-1], len(times), [f"[{name}]" for name, _ in expected])
    for name, column in expected:
        assert np.abs(found[f"[{name}]"] - column).max() <= 1e-4 * np.abs(column).max(), name
