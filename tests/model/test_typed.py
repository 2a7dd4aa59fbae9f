"""Equations as a paper prints them."""

from pathlib import Path

import pytest
import sympy as sp

import alcsym
from alcsym import InputError, Model, plot
from alcsym.cli import main

FILES = Path(__file__).parents[1] / "manuscripts"
PLAIN = Model.from_equations({"S": "g*I - b*S*I/N", "I": "b*S*I/N - g*I"}, definitions={"N": "S + I"})


@pytest.mark.parametrize(
    "text",
    [
        "dS/dt = g*I - b*S*I/N\ndI/dt = b*S*I/N - g*I\nN = S + I",
        "N(t) = S(t) + I(t); S'(t) = g*I(t) - b*S(t)*I(t)/N(t),\n dI(t) / dt = b*S*I/N\n  - g*I.  # Eq. 2",
        "d/dt S = g·I − b·S·I/N\r\nI′ = exp(ln(b))*S*I/N - g*I\nN = S + I",
    ],
)
def test_ways_to_print_one_model(text):
    model = Model.from_equations(text)
    assert (model.odes, model.parameters, model.definitions) == (PLAIN.odes, PLAIN.parameters, PLAIN.definitions)


def test_a_sum_of_all_states_is_the_total():
    assert Model.from_equations("S' = -b*S*I; I' = b*S*I; S + I = N").total == sp.Symbol("N")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("S' = -S; S' = S", "two lines"),
        ("S'' = -S", "cannot read the line"),
        ("S' =", "cannot read the line"),
        ("S' = -S(t - tau)", "delays"),
        ("S' = -b(t)*S", "unknown function"),
        ("S' = -S; I' = S; R' = 0; S + I = 1", "all the states"),
        ("N = 1", "at least one state"),
    ],
)
def test_what_cannot_be_read_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Model.from_equations(text)


@pytest.mark.parametrize("command", ["derive", "stability"])
def test_commands_that_need_no_values_take_such_a_file(command, capsys):
    assert main([command, str(FILES / "quitting.toml")]) == 0 and "R0" in capsys.readouterr().out


def test_equations_get_a_flow_diagram():
    texts = {text.get_text() for text in plot.diagram(alcsym.load(FILES / "quitting.toml")).texts}
    assert texts >= {r"$\mu$", r"$\mu S$", r"$\beta S P$", r"$\gamma \sigma S$"}
    assert r"$\mu N$" in {text.get_text() for text in plot.diagram(alcsym.load(FILES / "relapse.toml")).texts}
