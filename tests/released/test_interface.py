"""Signatures, attributes of results and notebook parameters. Optional additions pass; nothing may go or move."""

import ast
import functools
import inspect
import json
from collections import abc
from pathlib import Path

import pytest

import alcsym
import alcsym.notebook
import alcsym.plot

HERE = Path(__file__).parent
KEPT = json.loads((HERE / "kept/interface.json").read_text(encoding="utf-8"))
Parameter = inspect.Parameter
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def signature(text):
    """The signature that is written as `text`. A default of ``...`` stands for one that is made anew at each call."""
    return inspect.signature(eval(f"lambda {text}: None"))


def breaks(old, new):
    """The arguments through which a call that fitted the `old` signature would fail, or mean something else."""
    old, new = list(old.parameters.values()), list(new.parameters.values())
    by_name, by_position = {p.name: p for p in new}, [p for p in new if p.kind in POSITIONAL]
    broken, matched = [], set()
    for position, was in enumerate(old):
        if was.kind in STARRED:
            fits = any(p.kind == was.kind for p in new)
            if was.kind == Parameter.VAR_POSITIONAL:
                fits = fits and len(by_position) == position
        else:
            if was.kind in POSITIONAL:
                now = by_position[position] if position < len(by_position) else None
            else:
                now = by_name.get(was.name)
            fits = now is not None
            if fits:
                matched.add(now.name)
                if was.kind != Parameter.POSITIONAL_ONLY:
                    fits = now.name == was.name and now.kind not in (Parameter.POSITIONAL_ONLY, *STARRED)
                if was.default is ...:
                    fits = fits and now.default is not Parameter.empty
                elif was.default is not Parameter.empty:
                    fits = fits and now.default == was.default
        if not fits:
            broken.append(was.name)
    required = (p.name for p in new if p.default is Parameter.empty and p.kind not in STARRED)
    return broken + [name for name in required if name not in matched]


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("a, /, b, c=1, *, d=2, **e", []),
        ("x, /, b=0, c=1, f=3, *, g=4, d=2.0, **y", []),
        ("a, /, b, c=1, **e", ["d"]),
        ("a, /, x, c=1, *, d=2, **e", ["b"]),
        ("a, /, b, f=3, c=1, *, d=2, **e", ["c"]),
        ("a, /, b, *, c=1, d=2, **e", ["c"]),
        ("a, b, /, c=1, *, d=2, **e", ["b"]),
        ("a, /, b, c=5, *, d, **e", ["c", "d"]),
        ("a, /, b, c=1, *, d=2, f, **e", ["f"]),
        ("a, /, b, c=1, *, d=2", ["e"]),
    ],
)
def test_the_comparison_of_signatures(new, broken):
    assert breaks(signature("a, /, b, c=1, *, d=2, **e"), signature(new)) == broken


@pytest.mark.parametrize("name", KEPT["signatures"])
def test_signatures(name):
    function = functools.reduce(getattr, name.split(".")[1:], alcsym)
    assert breaks(signature(KEPT["signatures"][name]), inspect.signature(function)) == []


@pytest.mark.parametrize("module", [alcsym, alcsym.plot, alcsym.notebook], ids=lambda module: module.__name__)
def test_star_imports(module):
    assert set(KEPT["names"][module.__name__]) <= set(module.__all__)


def test_errors():
    assert issubclass(alcsym.InputError, ValueError) and issubclass(alcsym.AnalysisError, RuntimeError)
    with pytest.raises(alcsym.InputError):
        alcsym.load("university_drinking").at(no_such_parameter=1)


@functools.cache
def results():
    """One result of each kind, as a user comes by it."""
    sis, weekly = alcsym.load(HERE / "kept/analysis/sis.toml.kept"), alcsym.load(HERE / "kept/models/schedule.toml")
    university = alcsym.load(HERE / "kept/models/university_drinking.toml")
    table = {"t": [0, 1, 2, 3, 4], "I": [0.1, 0.31, 0.56, 0.7, 0.73]}
    claims = alcsym.Claims("paper")
    found = {
        "model": sis,
        "flow": sis.flows[0],
        "phase": weekly.phases[0],
        "claims": claims,
        "claim": claims.identity("Eq. 1", "a sum", printed=1, derived=1),
        "steps": alcsym.notebook.Steps(),
        "conservation_laws": alcsym.conservation_laws(sis),
        "r0": alcsym.r0(sis),
        "branches": alcsym.branches(sis),
        "linearise": alcsym.linearise(sis, at=alcsym.branches(sis)[0]),
        "descartes": alcsym.descartes("a*x^2 + (b - c)*x - d", "x"),
        "routh_hurwitz": alcsym.routh_hurwitz("x^2 + a*x + b", "x"),
        "dulac": alcsym.dulac(university, "1/D"),
        "invariance": alcsym.invariance(sis),
        "equilibria": alcsym.equilibria(sis),
        "continuum": alcsym.equilibria(alcsym.Model.from_flows([("I", "R", "I")])).continua[0],
        "bifurcations": alcsym.bifurcations(sis, beta=(0, 3)),
        "regions": alcsym.regions(sis, beta=(0, 3), gamma=(0, 1)),
        "direction": alcsym.direction(sis, "beta"),
        "elasticities": alcsym.elasticities(sis),
        "portrait": alcsym.portrait(university),
        "prove": alcsym.prove("a + 1 > a"),
        "simulate": alcsym.simulate(weekly, 8),
        "sweep": alcsym.sweep(sis, 1, vary={"beta": [1, 2]}),
        "ensemble": alcsym.ensemble(university, 1, runs=2),
        "read_data": alcsym.read_data(sis, table),
        "fit": alcsym.fit(sis, table, "beta", starts=1),
    }
    return found | {
        "law": found["conservation_laws"][0],
        "branch": found["branches"][-1],
        "pattern": found["descartes"].patterns[0],
        "face": found["invariance"].faces[0],
        "equilibrium": found["equilibria"][0],
        "bifurcation": found["bifurcations"][0],
        "region": found["regions"][0],
        "jump": found["simulate"].jumps[0],
        "outcome": found["ensemble"].unstopped,
        "estimate": found["fit"]["beta"],
    }


@pytest.mark.parametrize("name", KEPT["results"])
def test_results(name):
    result, kept = results()[name], KEPT["results"][name]
    assert [
        key for key in kept["attributes"] if not hasattr(result, key) or inspect.ismethod(getattr(result, key))
    ] == []
    for method, text in kept["methods"].items():
        assert breaks(signature(text), inspect.signature(getattr(result, method))) == [], method
    assert [key for key in kept["protocols"] if not hasattr(result, key)] == []
    assert all(isinstance(result, getattr(abc, kind)) for kind in kept["kinds"])


@pytest.mark.parametrize("name", KEPT["notebooks"])
def test_notebook_parameters(name):
    cells = json.loads((HERE.parent.parent / "notebooks" / name).read_text(encoding="utf-8"))["cells"]
    (source,) = ("".join(cell["source"]) for cell in cells if "parameters" in cell["metadata"].get("tags", ()))
    defaults = {}
    exec(source, {}, defaults)
    for key, text in KEPT["notebooks"][name].items():
        assert defaults[key] == ast.literal_eval(text), key
