import pytest
import sympy as sp

import alcsym
from alcsym import AnalysisError, Model


def same(found, expected):
    from alcsym.model.expressions import expression

    return sp.simplify(found - expression(expected)) == 0


def births(*states):
    return [(None, "S", "mu"), *((x, None, f"mu*{x}") for x in ("S", *states))]


@pytest.mark.parametrize("extra", [[], [("R", "D", "rho*R*D/N")]])
@pytest.mark.parametrize("infected", [None, ["D"]])
def test_a_closed_population_without_births_starts_with_everyone_susceptible(infected, extra):
    flows = [("S", "D", "beta*S*D/N"), ("D", "R", "gamma*D"), *extra]
    model = Model.from_flows(flows, total="N", infected=infected)
    for result in (alcsym.r0(model), alcsym.r0(model.at(dict.fromkeys(model.parameters, 2)))):
        assert list(result.state.values()) == [model.symbols("N"), 0, 0]
        assert same(result.expression, "beta/gamma")
        assert result.assumptions["the state is stable in the absence of infection"] == "only neutrally"


def test_spontaneous_relapse_makes_the_recovered_infected():
    flows = [*births("D", "R"), ("S", "D", "beta*S*D"), ("D", "R", "gamma*D"), ("R", "D", "rho*R")]
    with pytest.raises(AnalysisError, match="R must be infected too"):
        alcsym.r0(Model.from_flows(flows, infected=["D"]))
    for infected in (["D", "R"], None):
        found = alcsym.r0(Model.from_flows(flows, infected=infected)).expression
        assert same(found, "beta*(mu+rho)/(mu*(mu+gamma+rho))")


@pytest.mark.parametrize("source", [(None, "D", "c"), ("S", "D", "c*S")])
def test_a_permanent_source_of_drinkers_has_no_r0(source):
    model = Model.from_flows([*births("D"), ("S", "D", "beta*S*D"), ("D", "S", "gamma*D"), source], infected=["D"])
    with pytest.raises(AnalysisError, match="no infection-free state.*permanent source"):
        alcsym.r0(model)
    assert alcsym.r0(model.at(c=0, mu=1, gamma=1, beta=3)).value == sp.Rational(3, 2)


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        (
            {"S": "L - b*S*I - m*S", "E": "b*S*I - (s + m)*E", "I": "s*E - (g + m)*I", "R": "g*I - m*R"},
            "L*b*s/(m*(s + m)*(g + m))",
        ),
        ({"S": "1 - S*I/2 - S", "E": "S*I/2 - 0.3*E", "I": "0.2*E - 0.1*I"}, "10/3"),
        ({"S": "m - (1 - e)*b*S*I - m*S", "I": "(1 - e)*b*S*I - (g + m)*I"}, "(1 - e)*b/(g + m)"),
        (
            {"S": "m - b*S*(A + I) - m*S", "E": "b*S*(A + I) - s*E", "A": "p*s*E - g*A", "I": "(1 - p)*s*E - h*I"},
            "b*(p/g + (1 - p)/h)",
        ),
        ({"S": "r*S*(1 - S/K) - b*S*I", "I": "b*S*I - g*I"}, "b*K/g"),
        ({"S": "L - b*S*I/(S + I) - m*S", "I": "b*S*I/(S + I) - (m + g)*I"}, "b/(m + g)"),
        ({"S": "m - b*S*I - m*S", "I": "b*exp(-m*T)*S*I - g*I"}, "b*exp(-m*T)/g"),
        (
            {"S": "m - (v + m)*S - b*S*I", "V": "v*S - m*V - e*b*V*I", "I": "b*(S + e*V)*I - g*I"},
            "b*(m + e*v)/(g*(m + v))",
        ),
    ],
)
def test_textbook_models_written_as_equations(equations, expected):
    model = Model.from_equations(equations)
    assert same(alcsym.r0(model).expression, expected)
    values = {p: sp.Rational(k + 1, 11) for k, p in enumerate(model.parameters)}
    assert same(alcsym.r0(model.at(values)).expression, expected)


def test_host_and_vector_give_a_square_root():
    flows = [("S", "I", "a*S*W"), ("I", "S", "g*I"), ("V", "W", "b*V*I"), ("W", "V", "m*W")]
    model = Model.from_flows(flows, initial={"S": 1, "V": 1})
    assert same(alcsym.r0(model).expression ** 2, "a*b/(g*m)")


def test_competing_strains_give_the_larger():
    model = Model.from_flows([*births("A", "B"), ("S", "A", "a*S*A"), ("S", "B", "b*S*B")]).at(mu=1, a=2)
    assert [alcsym.r0(model.at(b=b)).value for b in (1, 5)] == [2, 5]


def test_a_flow_can_opt_out_of_being_an_infection():
    flows = [*births("D"), ("S", "D", "beta*S*D"), ("W", None, "c*W"), ("S", "D", "w*S*W")]
    model = Model.from_flows([*flows, (None, "W", "k*D", False)], infected=["D", "W"])
    assert same(alcsym.r0(model).expression, "(beta + w*k/c)/mu")


def test_reduction_and_rescaling_keep_r0():
    model = alcsym.load("drinking_phases")
    for other in (alcsym.reduced(model), alcsym.rescale(model, time="gamma"), alcsym.rescale(alcsym.reduced(model))):
        assert alcsym.r0(other).value == sp.Rational(7, 3) + sp.Rational(7, 15)


@pytest.mark.parametrize(
    ("flows", "keys", "reason"),
    [
        ([(None, "S", "1"), ("S", None, "S"), ("S", "D", "S*D")], {}, "never leave"),
        ([*births("D"), ("S", "D", "S*D"), (None, "D", "3*D", False)], {"parameters": {"mu": 1}}, "does not apply"),
        ([(None, "S", "1"), ("S", "D", "S*D"), ("D", None, "D")], {}, "no equilibrium"),
        ([(None, "S", "S"), ("S", "D", "S*D"), ("D", None, "D")], {}, "stable in the absence"),
        ([("A", "B", "a*A*B"), ("B", "A", "b*A*B")], {"total": 1}, "cannot tell which"),
    ],
)
def test_failed_assumptions_give_a_reason_and_no_number(flows, keys, reason):
    with pytest.raises(AnalysisError, match=reason):
        alcsym.r0(Model.from_flows(flows, **keys))


def test_two_stable_drinking_free_states_have_no_single_r0():
    model = Model.from_equations({"S": "S*(S - 1)*(2 - S) - S*D", "D": "S*D - D"}, infected=["D"])
    with pytest.raises(AnalysisError, match="2 infection-free states"):
        alcsym.r0(model)


def test_a_drinking_free_state_without_a_formula():
    model = Model.from_equations({"S": "a - S - S^3 - S*D", "D": "S*D - D/2"}, infected=["D"]).at(a=1)
    assert float(alcsym.r0(model).value) == pytest.approx(2 * 0.6823278038280193)


def test_only_the_states_that_recruit_are_asked_for():
    flows = [*births("D", "H"), ("S", "D", "S*(D + H)"), ("D", "H", "D"), ("H", "S", "H")]
    with pytest.raises(AnalysisError, match="^H must be infected too"):
        alcsym.r0(Model.from_flows(flows, infected=["D"]))
