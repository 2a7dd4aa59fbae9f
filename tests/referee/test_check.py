"""`check`: verdicts on printed claims. Witnesses are confirmed by numerical integration or by hand."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import alcsym
from alcsym import Claims, InputError, Model, check
from alcsym.cli import main
from alcsym.reports import ledger, papers

FILES = Path(__file__).parents[1] / "manuscripts"
RIGHT, WRONG = ("proved", "reproduced"), ("corrected", "refuted")
SIR = "S' = L - b*S*I - m*S; I' = b*S*I - (m + g)*I; R' = g*I - m*R"


def one(equations, **claim):
    model = Model.from_equations(equations) if isinstance(equations, str) else equations
    return check(model, [{"where": "here", **claim}], seconds=None)[0]


def relapse():
    return alcsym.load(FILES / "relapse.toml")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["relapse", "quitting"])
def test_the_manuscripts_get_their_verdicts(name, capsys):
    assert main(["check", str(FILES / f"{name}.toml"), "--json", "--seconds", "300"]) == 0
    found, expected = json.loads(capsys.readouterr().out), json.loads((FILES / "expected.json").read_text())[name]
    assert [claim["where"] for claim in found] == list(expected)
    for claim in found:
        assert claim["verdict"] in (RIGHT if expected[claim["where"]] else WRONG), claim
        assert ("witness" in claim) == (claim["verdict"] in WRONG)
    if name == "quitting":
        assert "another convention" in found[1]["evidence"] and "stability itself holds" in found[7]["evidence"]


@pytest.mark.slow
def test_the_first_paper_gets_the_verdicts_of_its_notebook():
    notebook = papers.read_notebook(papers.NOTEBOOKS / "01_drinking_phases.ipynb")
    audit = ledger.imported(papers.last_shown(notebook, ledger.MIME)["claims"])
    for claim in check(FILES / "drinking_phases.toml", seconds=None):
        assert claim.verdict == next(other.verdict for other in audit if other.where == claim.where), claim


def test_the_witness_against_global_stability_shows_in_one_simulation():
    values = one(relapse(), stable="free", globally=True, given=["R0 < 1"]).witness
    mu, beta, phi, rho = map(values.get, ("mu", "beta", "phi", "rho"))

    def rates(_, state):
        D, R = state
        return [(beta * (1 - D - R) + rho * R - mu - phi) * D, phi * D - rho * R * D - mu * R]

    assert beta < mu + phi and solve_ivp(rates, (0, 2000), [0.5, 0.3], rtol=1e-8).y[0, -1] > 0.01


def test_the_witness_against_a_backward_condition_has_r0_at_one():
    found = one(relapse(), backward="rho > beta")
    mu, beta, phi, rho = map(found.witness.get, ("mu", "beta", "phi", "rho"))
    assert beta == pytest.approx(mu + phi) and (rho > beta) != (rho * phi > beta**2)


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ({"r0": "(b*L/(m*(m + g)))^2"}, "proved"),
        ({"r0": "b*S_star/(m + g)"}, "proved"),
        ({"r0": "b/(m + g)"}, "corrected"),
        ({"equilibrium": {"S": "L/m", "I": 0, "R": 0}}, "proved"),
        ({"equilibrium": {"S": "L/(m*R0)", "I": "m*(R0 - 1)/b", "R": "g*I_star/m"}}, "proved"),
        ({"equilibrium": {"R": "2*g*I_star/m"}}, "corrected"),
        ({"equilibrium": {"S": "1/R0"}}, "corrected"),
        ({"polynomial": "x*(x + m*(1 - R0))*(x + g)", "root": {"x": "b*I"}}, "proved"),
        ({"polynomial": "(x + m*(1 - R0))*(x - g)", "root": {"x": "b*I"}}, "corrected"),
        ({"polynomial": "b*I + m*(1 - R0)", "root": {"I": "I(t)"}}, "proved"),
        ({"backward": "g > m"}, "corrected"),
        ({"backward": "g + m < g"}, "proved"),
        ({"stable": "free"}, "refuted"),
        ({"stable": "free", "given": "R0 <= 1"}, "proved"),
        ({"stable": "free", "given": ["b*L < m*m"]}, "proved"),
        ({"stable": "endemic"}, "proved"),
        ({"stable": "endemic", "given": ["R0 < 1"]}, "refuted"),
        ({"stable": "endemic", "given": ["R0 < 1", "R0 > 2"]}, "unchecked"),
        ({"stable": "free", "globally": True, "given": ["R0 <= 1"], "function": "I"}, "proved"),
        ({"stable": "free", "globally": True, "given": ["R0 < 1"], "function": "R"}, "corrected"),
        ({"stable": "free", "globally": True, "given": ["R0 < 2"], "function": "I"}, "refuted"),
        ({"number": "I_star", "printed": "0.4", "values": {"L": 1, "b": 1, "m": 0.1, "g": 1.9}}, "reproduced"),
        ({"number": "I_star", "printed": "0.4", "values": {"L": 1, "b": 0.1, "m": 0.1, "g": 1.9}}, "refuted"),
        ({"number": "R0", "printed": "5"}, "unchecked"),
    ],
    ids=str,
)
def test_claims_on_the_textbook_model(claim, verdict):
    found = one(SIR, **claim)
    assert found.verdict == verdict and (found.witness is not None) == (verdict in WRONG), found.evidence


@pytest.mark.parametrize("survival", ["exp(-m*tau)", "e^(-m*tau)"])
def test_exponentials_may_be_written_either_way_up(survival):
    model = f"S' = L - m*S - b*S*I; I' = b*{survival}*S*I - (m + g)*I"
    point = {"S": "(m + g)*exp(m*tau)/b", "I": "L/(m + g)/e^(m*tau) - m/b"}
    assert one(model, equilibrium=point).verdict == one(model, equilibrium={"S": point["S"]}).verdict == "proved"
    assert (
        one(model, polynomial="b*(m + g)*exp(m*tau)*x + m*(m + g)*exp(m*tau) - b*L", root={"x": "I"}).verdict
        == "proved"
    )
    assert one(model, equilibrium={"S": "(m + g)*exp(-m*tau)/b"}).verdict == "corrected"


def test_only_the_positive_root_is_endemic():
    model = "S' = L - m*S - b*S*I/(1 + a*I^2); I' = b*S*I/(1 + a*I^2) - m*I"
    roots = [f"(-b {side} sqrt(b^2 + 4*a*m^2*(R0 - 1)))/(2*a*m)" for side in "+-"]
    assert [one(model, equilibrium={"I": root}).verdict for root in roots] == ["proved", "refuted"]


def test_a_rate_may_be_zero_by_a_condition():
    found = one(relapse(), stable="endemic", globally=True, given=["rho = 0", "R0 > 1"])
    assert found.verdict == "proved" and r"\rho = 0" in found.evidence
    assert one(relapse(), equilibrium={"S": "N/R0"}, given="rho == 0").verdict == "proved"


def test_the_manuscripts_own_convention_for_r0_is_accepted():
    square = {"where": "Eq. 1", "r0": "(b*L/(m*(m + g)))^2"}
    point = {"where": "Eq. 2", "equilibrium": {"S": "L/(m*sqrt(R0))"}}
    model = Model.from_equations(SIR)
    assert [claim.verdict for claim in check(model, [point, square], seconds=None)] == ["proved", "proved"]
    assert check(model, [point], seconds=None)[0].verdict == "corrected"


def test_a_claim_that_is_malformed_or_slow_costs_the_others_nothing():
    good = {"where": "Eq. 4", "r0": "beta/(mu + phi)"}
    bad = ["text", {"r0": "beta/"}, {"r0": "bta"}, {"r00": "1"}, {"stable": 3}, {"equilibrium": 1}, {"polynomial": "x"}]
    found = check(relapse(), [*bad, good, good], seconds=None)
    assert [claim.verdict for claim in found] == ["unchecked"] * len(bad) + ["proved"] * 2
    assert "did you mean 'beta'" in repr(found) and "the check failed" not in repr(found)
    slow = {"where": "Theorem 4", "stable": "endemic", "globally": True}
    assert "stopped after" in check(relapse(), [slow], seconds=0.01)[0].evidence
    with pytest.raises(InputError, match="no list of claims"):
        check("drinking_phases")


def test_the_page_keeps_text_as_text_and_overwrites_no_other_report(tmp_path, capsys):
    path, out = tmp_path / "m.toml", tmp_path / "out"
    claims = '[{ where = "<script>a</script>", r0 = "<img src=x>" }, { where = "Eq. 2", r0 = "b" }]'
    path.write_text(f'name = "<b>bold</b>"\nequations = "{SIR}"\nclaims = {claims}')
    assert main(["check", str(path), "--out", str(out), "--seconds", "300"]) == 0
    page = (out / "index.html").read_text(encoding="utf-8")
    assert all(text not in page for text in ("<script>a", "<img src=x", "<b>bold")) and "verdict corrected" in page
    assert ledger.imported(json.loads((out / "claims.json").read_text()))[1].witness
    (out / ".alcsym-files.json").write_text('{"analysis.ipynb": ""}')
    assert main(["check", str(path), "--out", str(out), "--seconds", "300"]) == 2
    assert "another kind of report" in capsys.readouterr().err


def test_a_ledger_takes_text_and_claims_about_a_model():
    claims = Claims("paper")
    assert claims.identity("Eq. 1", "a square", printed="(a + b)^2", derived="a^2 + 2*a*b + b^2").verdict == "proved"
    found = claims.check("Eq. 2", model=Model.from_equations(SIR), r0="b/g", weight="conclusion")
    assert (found.verdict, found.weight, len(claims)) == ("corrected", "conclusion", 2)
    with pytest.raises(InputError, match=r"Eq\. 3"):
        claims.check("Eq. 3", model=Model.from_equations(SIR), r0="b/")


def random_model(draw):
    """Drinking with any of: a latent stage, standard incidence, relapse by contact, and a return to the susceptible."""
    latent, standard, contact = (draw.random() < 0.5 for _ in range(3))
    force, back = "*D/N" if standard else "*D", "" if contact or draw.random() < 0.5 else "w*R"
    again = f"c*R{force}" if contact else "c*R"
    lines = [
        f"S' = {'m*N' if standard else 'L'} - b*S{force} - m*S + {back or 0}",
        f"D' = {'k*E' if latent else f'b*S{force}'} + {again} - (m + g)*D",
        f"R' = g*D - {again} - m*R - {back or 0}",
        *([f"E' = b*S{force} - (m + k)*E"] if latent else []),
        *([f"N = S + D + R{' + E' if latent else ''}"] if standard else []),
    ]
    return Model.from_equations("\n".join(lines), **({"total": 1} if standard else {}))


def changed(formula, symbols, draw):
    """With one sign, factor or symbol changed."""
    term = draw.choice(sp.Add.make_args(sp.expand(top := sp.numer(formula))))
    old = draw.choice(sorted(term.free_symbols & set(symbols), key=str) or [sp.S.One])
    new = draw.choice([-term, 2 * term, term / old * draw.choice([s for s in symbols if s != old])])
    return (sp.expand(top) - term + new) / sp.denom(formula)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_disguised_results_are_accepted_and_changed_ones_are_not(seed):
    draw = random.Random(seed)
    model = random_model(draw)
    found, parameters, (x, b, m) = alcsym.derive(model), list(model.parameters), sp.symbols("x b m")
    R0, (family,) = sp.factor(found.written_out(found.r0)), found.endemic
    force = found.forces[family.variable]
    in_x = sp.factor(found.written_out(family.polynomial).xreplace({family.variable: x * m}))
    bending = sp.factor(found.written_out(found.backward))
    numbers = np.exp(np.random.default_rng(seed).normal(size=(400, len(parameters))))

    def sides(formula):
        return np.sign(sp.lambdify(parameters, formula)(*numbers.T) + np.zeros(len(numbers)))

    def verdict(**claim):
        return one(model, **{key: str(v) if isinstance(v, sp.Basic) else v for key, v in claim.items()}).verdict

    root = {"x": str(force / m)}
    assert verdict(r0=R0**2) == verdict(r0=(1 + 2 * R0) / 3) == "proved"
    assert verdict(polynomial=sp.expand(-3 * in_x / b), root=root) == "proved"
    assert verdict(stable="free", given=[f"{sp.numer(R0)} < {sp.denom(R0)}"]) == "proved"
    if not bending.is_number:
        assert verdict(backward=f"{sp.expand(bending * m + b)} > b") == "proved"
    point = {}
    if len(family.coefficients) == 2:
        at = {family.variable: -family.coefficients[1] / family.coefficients[0]}
        point = {y.name: sp.factor(found.written_out(size.xreplace(at))) for y, size in family.point.items()}
        assert verdict(equilibrium={y: str(sp.expand(size)) for y, size in point.items()}) == "proved"
    for _ in range(3):
        other = changed(R0, parameters, draw)
        assert verdict(r0=other) in (WRONG if any(sides(other - 1) != sides(R0 - 1)) else RIGHT)
        other = changed(in_x, parameters, draw)
        assert not sp.factor(other / in_x).has(x) or verdict(polynomial=other, root=root) in WRONG
        if point:
            y = draw.choice(sorted(point))
            other = point | {y: changed(point[y], parameters, draw)}
            assert verdict(equilibrium={y: str(size) for y, size in other.items()}) in WRONG
        if not bending.is_number and not bending.has(b):
            other = changed(bending, [p for p in parameters if p != b], draw)
            assert all(sides(other) == sides(bending)) or verdict(backward=f"{other} > 0") in WRONG
