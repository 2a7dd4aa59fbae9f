"""Theorems with a condition. Each expected condition was worked out by hand."""

from pathlib import Path

import pytest
import sympy as sp

import alcsym
from alcsym import Claims, Model, stability
from alcsym.model.expressions import expression

TESTS = Path(__file__).parents[2]
SEIR = {"S": "Lambda - beta*S*I - mu*S", "E": "beta*S*I - (sigma + mu)*E", "I": "sigma*E - gamma*I"}


def fault(name):
    return alcsym.load(TESTS / f"faults/{name}.toml")


def conditions(found, kind):
    """For each theorem of this kind, the set of quotients that it needs to be at most 1, and of what must be zero."""
    given = (theorem.given for theorem in found.theorems if theorem.equilibrium == kind)
    return [{c.lhs if isinstance(c, sp.Eq) else sp.factor(c.lts / c.gts) for c in each} for each in given]


def formulas(*texts):
    return {sp.factor(expression(text)) for text in texts}


def test_relapse_must_be_below_the_rate_of_exit_or_no_stronger_than_recruitment():
    found = stability(fault("treated_relapse"))
    assert found.verdict == "refuted"
    assert conditions(found, "free") == [
        formulas("beta1/(p + mu + delta1)", "beta3/(p + mu + delta1)"),
        formulas("beta1/(p + mu + delta1)", "beta3/beta1"),
    ]
    assert "Theorem 1." in repr(found) and r"\begin{theorem}" in found.latex()


def test_a_theorem_with_a_further_condition_does_not_prove_a_claim_without_it():
    found = stability(fault("treated_relapse").at(beta3=0.22))  # beta1 = 0.2, and the rate of exit is 0.24
    assert found and found.general and "R1 < 1" in found.reason
    assert Claims("paper").proof("Theorem 1", "it attracts for R0 < 1", result=found).verdict == "reproduced"


def test_the_endemic_state_attracts_without_relapse():
    assert conditions(stability(fault("relapse")), "endemic") == [formulas("rho", "(mu + phi)/beta")]


def test_a_lower_bound_on_the_hosts_bounds_the_infection_of_the_vectors():
    """With S + I ≥ L/(m + g) and X ≤ A/u, the product round the cycle is at most βh βv A/(L u²)."""
    assert conditions(stability(fault("lever")), "free") == [formulas("beta_h*beta_v*A/(L*u^2)")]


@pytest.mark.parametrize("function", [None, "x - x_star*log(x) + y - y_star*log(y) + z - z_star*log(z)"])
def test_competitors_in_a_circle(function):
    """A + A' has the eigenvalues 2 + 2(a + b), and twice 2 - a - b."""
    found = stability(fault("competitors"), function)
    assert found and conditions(found, "endemic") == [formulas("(a + b)/2")]
    assert not stability(fault("competitors").at(b=1.3), function)


def test_two_competitors_coexist_if_each_harms_itself_more():
    found = stability(Model.from_equations({"x": "r*x*(1 - x - a*y)", "y": "s*y*(1 - y - b*x)"}))
    assert conditions(found, "endemic") == [formulas("a*b", "a", "b")]


def test_moderate_drinking_attracts_while_heavy_drinking_cannot_invade():
    found = stability(fault("escalation").at(beta2=0.3))
    assert found and found.general and found.equilibrium[sp.Symbol("H")] == 0
    assert conditions(found, "boundary") == [formulas("mu/beta1", "beta2*(1 - mu/beta1)/(mu + phi)")]


def test_a_state_that_the_author_eliminated_is_restored():
    found, (S, I) = stability(fault("triangle")), sp.symbols("S I")
    assert found and found.general and found.equilibrium == {S: 40, I: 12}
    assert sp.Symbol("N") - S - I in found.region and "-I + N - S > 0" in found.reason


@pytest.mark.parametrize(
    ("function", "kind"),
    [
        ("sigma*E + (sigma + mu)*I", "free"),
        ("S - Lambda/mu*log(S) + E + (sigma + mu)/sigma*I", "free"),
        ("S - S_star*log(S) + E - E_star*log(E) + (sigma + mu)/sigma*(I - I_star*log(I))", "endemic"),
        ("E + I", None),  # it rises where gamma < beta S, which R0 < 1 allows
        ("sigma*E + mu*I", None),
    ],
)
def test_a_users_function_without_values(function, kind):
    found, R0 = stability(Model.from_equations(SEIR), function), "beta*Lambda*sigma/(mu*gamma*(sigma + mu))"
    assert bool(found) == bool(kind) and len(found.theorems) == bool(kind)
    assert conditions(found, kind) == {"free": [formulas(R0)], "endemic": [formulas(f"1/({R0})")], None: []}[kind]


def test_shares_of_a_rate_become_a_hypothesis():
    force = "beta*S*(A + B + C)"
    rates = {"A": f"p*{force} - A", "B": f"q*{force} - 2*B", "C": f"(1 - p - q)*{force} - 3*C"}
    found = stability(Model.from_equations({"S": f"1 - {force} - S"} | rates))
    assert found and "R0 < 1 and p + q < 1." in found.reason


def test_a_proof_at_values_names_them_and_has_exact_weights():
    model = alcsym.load("weekend_binge")
    found = stability(model)
    theorem = repr(found).partition("At the given values\n")[2]
    assert not found.general and all(
        f"{p} = " in theorem for p in model.values if sp.Tuple(*model.odes.values()).has(p)
    )
    assert "The decimals stand for" not in theorem


@pytest.mark.parametrize(
    ("treatment", "shown"),
    [
        # By hand, the divergence is -1/I - 4 + 4/(1 + 4I)², and over one denominator its terms have one sign.
        ("I/(1 + 4*I)", "-(64*I**3 + 48*I**2 + 8*I + 1)/(I*(4*I + 1)**2)\n\nIt is negative"),
        # Here it is -1/I - 4 + 4I/(1 + I²)², which keeps a positive term.
        ("2*I/(1 + I^2)", "An exact computation, which is not shown, proves it negative"),
    ],
)
def test_the_sign_of_a_divergence_can_be_seen_or_is_said_to_be_computed(treatment, shown):
    model = Model.from_equations({"S": "1 - S - 4*S*I", "I": f"4*S*I - I - {treatment}"})
    assert shown in str(alcsym.stability(model))
