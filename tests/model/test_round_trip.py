"""A model that goes out as SBML and comes back is the same model."""

import random

import numpy as np
import pytest
import sympy as sp

import alcsym
from alcsym import InputError, Model

# Among these are names that mean something to sympy, to libSBML's formulas, or to the exporter.
STATES = ["S", "E", "I", "time", "population", "flow0", "x_1"]
PARAMETERS = ["beta", "lambda", "pi", "N", "t", "avogadro", "exponentiale", "stoichiometry", "true", "inf"]


def drawn(seed):
    """A chain of three states with one contagion, closed or with births, in one of the ways that it can be written."""
    draw = random.Random(seed)
    (s, i, r), (b, g, w, size) = draw.sample(STATES, 3), draw.sample(PARAMETERS, 4)
    numbers = ["1/3", "0.25", "2/7", "1.5", "1e-2"]
    parameters = {b: draw.choice(["3", "7/3", f"4*{g}"]), g: draw.choice(numbers), w: draw.choice(numbers), size: 30}
    incidence = draw.choice([f"{b}*{s}*{i}/{size}", f"{b}*{s}*{i}/({size} + {i})", f"{b}*{s}*{i}^2/{size}^2"])
    flows = [(s, i, incidence, draw.choice([None, True])), (i, r, f"{g}*{i}", draw.choice([None, False]))]
    flows += [(r, s, f"{w}*{r}")]
    if births := draw.random() < 0.5:
        flows += [(None, s, f"{w}*{size}"), *((x, None, f"{w}*{x}") for x in (s, i, r))]
    draw.shuffle(flows)
    keys = {"states": draw.sample([s, i, r], 3), "parameters": parameters, "infected": draw.choice([None, [i]])}
    keys["total"] = draw.choice([None, size])
    keys["initial"] = draw.choice([None, {s: f"{size} - 1/3", i: "1/3"}, {s: 20, i: 10}])
    keys["time_unit"] = draw.choice([None, "weeks"])
    model = Model.from_flows(flows, **keys)
    form = draw.choice(["flows", "flows", "equations", "reduced"])
    if form == "reduced" and not births and keys["total"]:
        return alcsym.reduced(model)
    return Model.from_equations(model.odes, **keys) if form == "equations" else model


def equilibria(model):
    found = alcsym.equilibria(model)
    return [(e.values, e.stability, e.eigenvalues) for e in found], [c.dimension for c in found.continua]


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.filterwarnings("error:alcsym's annotation")
def test_a_round_trip_keeps_the_equations_the_equilibria_and_a_run(load, seed):
    model = drawn(seed)
    again = load(alcsym.to_sbml(model))
    assert all(sp.cancel(again.odes[x] - rate) == 0 for x, rate in model.odes.items())
    for key in ("states", "parameters", "initial", "total", "population", "infected", "time_unit"):
        assert getattr(again, key) == getattr(model, key), key
    assert [flow.infection for flow in again.flows] == [flow.infection for flow in model.flows]
    assert [sp.expand(g) for g in again.bounds] == [sp.expand(g) for g in model.bounds]
    for (point, stability, eigenvalues), other in zip(equilibria(model)[0], equilibria(again)[0], strict=True):
        assert other == (pytest.approx(point), stability, pytest.approx(eigenvalues))
    assert equilibria(again)[1] == equilibria(model)[1]
    if model.initial:
        np.testing.assert_allclose(*(alcsym.simulate(m, 5, 6).values for m in (again, model)), rtol=1e-7, atol=1e-10)


def test_a_respelled_name_does_not_take_the_place_of_another(load):
    model = Model.from_equations({"x": "β - beta*x"}, parameters={"β": 1, "beta": 2})
    again = load(alcsym.to_sbml(model))
    assert again.values[sp.Symbol("beta")] == 2 and alcsym.equilibria(again)[0]["x"] == sp.Rational(1, 2)


def test_a_state_that_nothing_changes_stays_a_state(load):
    model = Model.from_flows([("A", None, "A*B")], states=["A", "B"], initial={"A": 1, "B": 2})
    assert load(alcsym.to_sbml(model)).odes == model.odes


def test_a_stoichiometry_that_is_a_fraction_stays_exact(load):
    text = alcsym.to_sbml(Model.from_flows([("A", "B", "A")], parameters={"c": "1/3"}, initial={"A": 1}))
    model = load(text.replace('<species id="B"', '<species conversionFactor="c" id="B"')).fix(c="1/3")
    again, (A, B) = load(alcsym.to_sbml(model)), model.states
    assert again.odes[B].xreplace(again.values) == A / 3


def test_a_number_that_sbml_cannot_hold_is_refused():
    with pytest.raises(InputError, match="beyond the range"):
        alcsym.to_sbml(Model.from_equations({"x": "a*x"}, parameters={"a": "10^-400"}))


@pytest.mark.parametrize(
    ("old", "new"),
    [('initialAmount="1"', 'initialAmount="2"'), ('stoichiometry="1"', 'stoichiometry="2"'), ('id="flow', 'id="my')],
)
def test_an_annotation_that_an_edit_has_outdated_is_not_believed(load, old, new):
    model = Model.from_flows([("S", "I", "S*I", True)], total=10, initial={"S": 9, "I": 1})
    with pytest.warns(UserWarning, match="no longer fits"):
        assert load(alcsym.to_sbml(model).replace(old, new, 1)).total is None


def test_a_rescaled_model_gains_no_equilibrium_where_its_variables_are_undefined(load):
    model = Model.from_equations({"S": "2*(S+I)-S*I/(S+I)-S", "I": "S*I/(S+I)-I"})
    shares = alcsym.rescale(model, {"i": "I/(S+I)", "n": "S+I"})
    assert equilibria(load(alcsym.to_sbml(shares))) == equilibria(shares) == ([], [])


def test_names_of_flows_colours_and_the_contagion_come_back(load):
    keys = {"colours": {"Ä": "#0072b2"}, "contagion": "binge drinking", "parameters": {}}
    again = load(alcsym.to_sbml(Model.from_flows([("S", "Ä", "S", "fälle"), ("Ä", "S", "Ä")], **keys)))
    assert [flow.name for flow in again.flows] == ["fälle", None]
    assert (again.colours, again.contagion) == ({again.states[1]: "#0072b2"}, "binge drinking")
