"""What a derivation concludes: invasion numbers, a and b, short conditions, and which endemic state is stable."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import alcsym
from alcsym.cli import main
from alcsym.text.markup import length

FAULTS = Path(__file__).parents[2] / "faults"


def load(name):
    return alcsym.load(FAULTS / f"{name}.toml")


def at_random(model, random):
    """Each value scaled by up to 2 either way, with those below 1 kept so."""
    values = {p: float(v) * 2 ** random.uniform(-1, 1) for p, v in model.values.items()}
    return {p: sp.Rational(f"{min(v, 0.95) if model.values[p] < 1 else v:.3g}") for p, v in values.items()}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("strains", {"I1": "b1*a2/(a1*b2)", "I2": "b2*a1/(a2*b1)"}),
        ("escalation", {"H": "beta2*(1 - mu/beta1)/(mu + phi)"}),
    ],
)
def test_invasion_numbers_are_those_found_by_hand(name, expected, capsys):
    assert main(["derive", str(FAULTS / f"{name}.toml"), "--json"]) == 0
    data, found = json.loads(capsys.readouterr().out), alcsym.derive(load(name))
    assert {entry["absent"][0] for entry in data["invasion"]} == set(expected)
    for invasion in found.invasion:
        assert sp.factor(found.written_out(invasion.number) - sp.sympify(expected[invasion.absent[0].name])) == 0


def test_a_rate_with_one_minus_p_makes_p_a_fraction():
    found = alcsym.derive(load("admitting"))
    mu, p, R0 = sp.symbols("mu p R0")
    assert found.backward == -1 and found.given == (p < 1,)
    assert found.endemic[0].coefficients == (1, mu * (1 - R0))
    assert "Descartes" not in repr(found) and "positive exactly when R0 > 1" in repr(found)
    assert alcsym.direction(load("admitting"), "beta").condition == -1
    assert alcsym.derive(load("admitting").at(p=sp.Rational(11, 10))).given == ()


def test_a_case_is_witnessed_within_the_shares():
    rates = {
        "S": "L - b*S*I - m*S",
        "E": "(1 - p - q)*b*S*I - (k + m)*E - c*E*I",
        "I": "p*b*S*I + k*E + c*E*I - (g + m)*I",
    }
    found, (p, q) = alcsym.derive(alcsym.Model.from_equations(rates)), sp.symbols("p q")
    assert sp.Lt(p + q, 1) in found.given
    witnesses = [case.witness for case in found.endemic[0].cases]
    assert len(witnesses) > 2 and all(witness[p] + witness[q] < 1 for witness in witnesses)


def test_the_backward_condition_of_education_is_one_line_and_right():
    model, random = load("education"), np.random.default_rng(1)
    found, beta, sides = alcsym.derive(model), sp.Symbol("beta"), set()
    assert found.varying == beta and length(found.backward) < 35 and "Castillo-Chavez and Song" in repr(found)
    for _ in range(8):
        values = at_random(model, random)
        critical = values[beta] / alcsym.r0(model.at(values)).value
        # Just below a backward bifurcation there is a small endemic equilibrium.
        points = alcsym.equilibria(model.at(values | {beta: critical * (1 - sp.Rational(1, 10**8))}))
        sides.add(backward := any(0 < point["M"] < 1e-1 for point in points))
        assert (found.written_out(found.backward).xreplace(values) > 0) == backward
    assert sides == {True, False}


def test_the_critical_r0_of_relapse_is_an_authors():
    found, (mu, rho, phi) = alcsym.derive(load("relapse")), sp.symbols("mu rho phi")
    by_hand = mu * rho / ((mu + phi) * (mu + rho + phi - 2 * sp.sqrt(rho * phi)))
    assert sp.simplify(found.written_out(found.critical_r0) - by_hand) == 0 and length(found.critical_r0) < 15


@pytest.mark.parametrize(("name", "infected"), [("relapse", "D"), ("treated_relapse", "U1")])
def test_of_two_endemic_states_the_upper_is_stable(name, infected):
    model, random, pairs = load(name), np.random.default_rng(2), 0
    assert "the one at the larger root is locally stable" in repr(alcsym.derive(model))
    for _ in range(20):
        endemic = [point for point in alcsym.equilibria(model.at(at_random(model, random))) if point[infected] > 0]
        kinds = [point.stability for point in sorted(endemic, key=lambda point: point.values[sp.Symbol(infected)])]
        assert kinds in ([], ["stable"], ["unstable", "stable"])
        pairs += len(kinds) == 2
    assert pairs


def test_the_upper_state_is_not_called_stable_where_it_can_have_a_hopf_point():
    rates = {"S": "L - b*S*I - m*S", "I": "b*S*I - (m + g)*I - r*I/(1 + a*I)"}
    text = repr(alcsym.derive(alcsym.Model.from_equations(rates)))
    assert "is locally stable" not in text
