import libsbml
import numpy as np
import pytest
import roadrunner

import alcsym
from alcsym import InputError, Model, plot
from alcsym.model.files import built_in


def math(text):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(text)).split("?>", 1)[1]


def sbml(extra="", law="k*A*cell", reactant=1):
    """A -> 2 B in a compartment of size 2, from a concentration of 3."""
    flags = 'compartment="cell" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"'
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model id="m" name="Café">
<listOfCompartments><compartment id="cell" size="2" constant="true"/></listOfCompartments>
<listOfSpecies><species id="A" initialConcentration="3" {flags}/><species id="B" initialAmount="0" {flags}/>
</listOfSpecies>
<listOfParameters><parameter id="k" value="0.5" constant="false"/></listOfParameters>
<listOfReactions><reaction id="r" reversible="false">
<listOfReactants><speciesReference species="A" stoichiometry="{reactant}" constant="true"/></listOfReactants>
<listOfProducts><speciesReference species="B" stoichiometry="2" constant="true"/></listOfProducts>
<kineticLaw>{math(law)}</kineticLaw></reaction></listOfReactions>{extra}</model></sbml>"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_amounts_concentrations_and_stoichiometry(load, encoding):
    model = load(sbml().replace("\n", "\r\n"), encoding)
    run = alcsym.simulate(model, 4, 9)
    assert model.name == "Café"
    assert run["A"] == pytest.approx(6 * np.exp(-run.times / 2))
    assert run["[B]"] == pytest.approx(6 - 6 * np.exp(-run.times / 2))


def test_a_short_pulse_is_not_stepped_over(load):
    model = load(sbml(law="piecewise(1000*A*cell, time > 70 && time < 70.001, 0)"))
    assert alcsym.simulate(model, 100, 2).final["A"] == pytest.approx(6 / np.e, rel=1e-6)
    with pytest.raises(InputError, match="depend on time"):
        alcsym.equilibria(model)


def test_a_piecewise_rate_can_be_drawn(load):
    ax = plot.diagram(load(sbml(law="piecewise(A, time > 1, 0)")))
    ax.figure.canvas.draw()
    assert "$(1)$  see the equations" in [text.get_text() for text in ax.texts]


def test_a_rule_that_gives_a_number_stays_a_parameter(load):
    model = load(sbml(f"<listOfRules><assignmentRule variable='k'>{math('1/365')}</assignmentRule></listOfRules>"))
    assert (str(model.flows[0].rate), str(model.values[model.symbols("k")])) == ("A*k", "1/365")


def test_a_rate_that_jumps_at_times_not_known_in_advance(load):
    model = load(sbml(law="piecewise(A*cell, floor(time/70) == 1, 0)"))
    assert alcsym.simulate(model, 71, 2).final["A"] == pytest.approx(6 / np.e, rel=1e-6)


EVENT = f"""<listOfEvents><event id="dose" useValuesFromTriggerTime="true"><trigger initialValue="false"
persistent="true">{math("time > 1")}</trigger></event></listOfEvents>"""


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sbml(EVENT), "events .such as 'dose'"),
        (sbml(f"<listOfRules><algebraicRule>{math('k - A')}</algebraicRule></listOfRules>"), "algebraic rules"),
        (sbml(law="k*delay(A, 1)"), "delays"),
        (sbml(law="q*A"), "'q' is used, but never declared"),
        (sbml(f"<listOfRules><assignmentRule variable='k'>{math('2*k')}</assignmentRule></listOfRules>"), "circle"),
        (sbml()[:-30], "not valid SBML"),
        (sbml().replace("<sbml ", "<!DOCTYPE sbml><sbml "), "document type"),
    ],
    ids=range(7),
)
def test_what_cannot_be_read_is_named(load, text, cause):
    with pytest.raises(InputError, match=f"model.xml.*{cause}"):
        load(text)


@pytest.mark.parametrize(("method", "step"), [("ssa", None), ("leap", 0.5)])
def test_random_runs_respect_stoichiometry(load, method, step):
    model = load(sbml(law="5*A*cell*(A*cell - 1)", reactant=2).replace('Concentration="3"', 'Amount="7"'))
    found = alcsym.ensemble(model, until=50, runs=200, points=2, method=method, step=step)
    assert (found.mean["A"][-1], found.mean["B"][-1]) == (1, 6)


ODD = Model.from_flows(
    [("σ", "time", "β*σ*(1 + sin(t))"), ("time", None, "min(time, 1/3)*pi")],
    parameters={"β": "pi/10", "pi": 2},
    initial={"σ": "5*pi"},
    name="<b>&",
)


@pytest.mark.parametrize("model", [*map(alcsym.load, built_in()), ODD], ids=[*built_in(), "odd"])
def test_an_export_is_valid_and_libroadrunner_follows_the_same_path(model, load):
    text = alcsym.to_sbml(model)
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    peer = roadrunner.RoadRunner(text)
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-11, 1e-13
    peer.timeCourseSelections = ["time"] + [species.getId() for species in document.getModel().getListOfSpecies()]
    ours = alcsym.simulate(model, 30.3, 11).values
    assert np.abs(np.array(peer.simulate(0, 30.3, 11))[:, 1:] - ours).max() <= 1e-6 * np.abs(ours).max()
    if not model.phases:
        again = alcsym.simulate(load(text), 30.3, 11).values
        assert np.abs(again - ours).max() <= 1e-8 * np.abs(ours).max()


def test_a_continuum_in_a_quantity_that_may_be_negative(load):
    rule = f"<listOfRules><rateRule variable='k'>{math('g*k')}</rateRule></listOfRules>"
    text = sbml().split("<listOfCompartments>")[0] + (
        '<listOfParameters><parameter id="k" value="-1" constant="false"/><parameter id="g" value="0" constant="true"/>'
        f"</listOfParameters>{rule}</model></sbml>"
    )
    assert [continuum.dimension for continuum in alcsym.equilibria(load(text)).continua] == [1]
