import re

import numpy as np
import pytest
import sympy as sp

import alcsym
from alcsym import Claims, InputError
from alcsym.reports import ledger

a, b = sp.symbols("a b")


def judge(method, **arguments):
    return getattr(Claims("paper"), method)("Eq. 1", "a claim", **arguments)


@pytest.mark.parametrize(
    ("method", "arguments", "verdict"),
    [
        ("identity", {"printed": (a**2 - b**2) / (a + b), "derived": a - b}, "proved"),
        ("identity", {"printed": [a, b], "derived": sp.Matrix([a, b + sp.Rational(1, 10**40)])}, "corrected"),
        ("identity", {"printed": a, "derived": 2 * a, "corrected": a + a}, "corrected"),
        ("identity", {"printed": a, "derived": 2 * a, "corrected": 3 * a}, "refuted"),
        ("identity", {"printed": sp.sin(a) ** 2, "derived": 1 - sp.cos(a) ** 2}, "unchecked"),
        ("inequality", {"positive": a / (a + b)}, "proved"),
        ("inequality", {"positive": [a, (a - b) ** 2]}, "refuted"),
        ("inequality", {"positive": a**2 - a + 1}, "proved"),
        ("inequality", {"positive": 1 - a * b, "given": a + b < 2}, "proved"),
        ("inequality", {"positive": sp.exp(a) - a}, "unchecked"),
        ("theorem", {"zero": a - a, "positive": a, "facts": [True], "argument": "so"}, "proved"),
        ("theorem", {"zero": a - b, "argument": "so"}, "unchecked"),
        ("theorem", {"facts": [True, None], "argument": "so"}, "unchecked"),
        ("number", {"printed": "0.67", "derived": sp.Rational(2, 3)}, "reproduced"),
        ("number", {"printed": "-0.66", "derived": -2 / 3}, "reproduced"),
        ("number", {"printed": "0.670", "derived": sp.Rational(2, 3)}, "corrected"),
        ("number", {"printed": "1.42", "derived": sp.sqrt(2)}, "corrected"),
        ("number", {"printed": "0.68", "derived": 2 / 3}, "refuted"),
        ("counterexample", {"found": True, "corrected": True, "evidence": "a slip"}, "corrected"),
        ("counterexample", {"found": False, "corrected": True, "evidence": "no slip"}, "unchecked"),
        ("observation", {"holds": True, "evidence": "seen"}, "reproduced"),
        ("observation", {"holds": False, "evidence": "seen"}, "refuted"),
        ("counterexample", {"found": True, "evidence": "here"}, "refuted"),
        ("counterexample", {"found": False, "evidence": "here"}, "unchecked"),
    ],
)
def test_the_verdict_follows_the_comparison(method, arguments, verdict):
    assert judge(method, **arguments).verdict == verdict


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("identity", {"printed": 0.1 * a, "derived": a / 10}),
        ("identity", {"printed": [a], "derived": [a, b]}),
        ("identity", {"printed": "a +", "derived": a}),
        ("identity", {"printed": {"x": a}, "derived": {"y": a}}),
        ("identity", {"printed": sp.ones(2, 3), "derived": sp.ones(3, 2)}),
        ("inequality", {"positive": a + sp.Symbol("n", negative=True)}),
        ("theorem", {"argument": "trust us"}),
        ("observation", {"holds": "yes", "evidence": ""}),
        ("number", {"printed": 0.10, "derived": 0.1}),
        ("number", {"printed": "0.1", "derived": float("nan")}),
    ],
)
def test_what_cannot_be_judged_is_refused(method, arguments):
    with pytest.raises(InputError):
        judge(method, **arguments)


def test_a_correction_shows_both_forms_and_a_rerun_replaces_it():
    claims = Claims("paper")
    assert claims.identity("Eq. 1", "x", printed=a, derived=b).evidence == "Printed $a$; it should be $b$."
    claims.identity("Eq. 1", "x", printed=a, derived=a)
    assert [claim.verdict for claim in claims] == ["proved"]


def test_a_root_that_may_be_complex_is_not_proved_positive():
    c = sp.Symbol("c")
    r = (b - sp.sqrt(b**2 - 4 * c)) / 2
    for method, more in (("inequality", {}), ("theorem", {"argument": "so"})):
        claim = judge(method, positive=r, **more)
        assert claim.verdict == "unchecked" and "it is not real at" in claim.evidence
        for formula in (r, -r):
            claim = judge(method, positive=formula, given="b^2 < 4*c", **more)
            assert claim.verdict == "unchecked" and "defined nowhere" in claim.evidence
        assert judge(method, positive=r, given="b^2 >= 4*c", **more).verdict == "proved"


def test_nothing_is_proved_on_an_empty_domain():
    assert judge("inequality", positive=a, given="a < 0").verdict == "unchecked"
    assert judge("theorem", zero=a - a, given=[a > b, b > a], argument="so").verdict == "unchecked"
    for formula in (sp.sqrt(-a - 1), sp.log(-a), sp.I * a, sp.zoo * a):
        assert judge("identity", printed=formula, derived=formula).verdict == "unchecked"


def test_an_identity_says_when_it_is_not_defined_everywhere():
    claim = judge("identity", printed=[(a**2 - b**2) / (a - b), a], derived=[a + b, a])
    assert (claim.verdict, claim.evidence) == ("proved", "The difference is zero wherever both are defined.")
    apart = sp.sqrt(a - 1) * sp.sqrt(b - 1)  # where both are below 1, this is the negative of the other
    assert judge("identity", printed=apart, derived=sp.sqrt((a - 1) * (b - 1))).verdict == "unchecked"


@pytest.mark.parametrize(
    ("printed", "derived", "verdict"),
    [
        (sp.sqrt(a) * sp.sqrt(b), sp.sqrt(a * b), "proved"),
        (sp.cbrt(a * b), sp.cbrt(a) * sp.cbrt(b), "proved"),
        (sp.exp(-a - b), sp.exp(-a) * sp.exp(-b), "proved"),
        (sp.log(a / b), sp.log(a) - sp.log(b), "proved"),
        (sp.Max(a, b) + sp.Min(a, b), a + b, "proved"),
        (sp.Abs(a - 1000), 1000 - a, "corrected"),
    ],
)
def test_identities_beyond_polynomials(printed, derived, verdict):
    assert judge("identity", printed=printed, derived=derived).verdict == verdict


@pytest.mark.parametrize("kind", [float, np.float64, np.float32, sp.Float])
def test_a_float_is_the_decimal_that_it_prints_as(kind):
    for k in range(1, 100):
        derived = kind(f"0.{k:02}")
        assert judge("number", printed=f"0.{k - 1:02}", derived=derived).verdict == "refuted"
        assert judge("number", printed=f"-0.{k - 1:02}", derived=-derived).verdict == "refuted"
        assert "truncated" not in judge("number", printed=f"0.{k:02}", derived=derived).evidence


@pytest.mark.parametrize("assumptions", [{}, {"positive": True}, {"real": True}, {"nonnegative": True}])
def test_assumptions_change_no_verdict(assumptions):
    beta, g = sp.symbols("b g", **assumptions)
    r0 = alcsym.r0(alcsym.Model.from_flows([("S", "I", "b*S*I"), ("I", "S", "g*I")], total=1)).expression
    assert judge("identity", printed=beta / g, derived=r0).verdict == "proved"
    assert judge("identity", printed={beta: beta, g: 1}, derived={"g": 1, b: b}).verdict == "proved"
    assert judge("inequality", positive=beta / g).verdict == "proved"
    assert judge("inequality", positive=r0 - 1, given=beta > g).verdict == "proved"
    assert judge("inequality", positive=beta - g).evidence == "$b - g$ is -1 at $b = 1$, $g = 2$."
    steps = {"zero": r0 - beta / g, "positive": 2 * r0 - beta / g, "facts": [beta + g > 0]}
    assert judge("theorem", **steps, argument="so").verdict == "proved"


def test_the_order_of_a_mapping_changes_no_verdict():
    printed, derived = {"x": a, "y": {"u": a, "v": b}}, {"y": {"v": b, "u": a}, "x": 2 * a}
    assert judge("identity", printed=printed, derived=derived, corrected=derived).verdict == "corrected"
    assert judge("identity", printed=printed, derived=derived, corrected=printed).verdict == "refuted"
    assert (
        judge("identity", printed=[a, 1], derived={"x": a, "y": b}, corrected={"y": b, "x": a}).verdict == "corrected"
    )
    assert "another order" in judge("identity", printed=[a, b], derived={"y": b, "x": a}).evidence


def weighed():
    claims = Claims("paper")
    claims.number("Fig. 2", "a digit", printed="0.3", derived=sp.Rational(1, 2), weight="misprint")
    error = claims.identity("Eq. 1", "a sum", printed=a, derived=a + b, weight="conclusion")
    value = claims.number("Fig. 1", "its value", printed="1", derived=sp.S(2), follows=error)
    claims.observation("Sec. 3", "its use", holds=False, evidence="No.", follows=value)
    claims.observation("Sec. 4", "another use", holds=True, evidence="Yes.", follows=error, weight="detail")
    with claims.table("ours"):
        claims.inequality("Signs", "a is positive", positive=a)
    claims.identity("Eq. 1", "a sum", printed=a, derived=a + b, weight="conclusion")  # the cell is run again
    return claims


def test_an_error_is_counted_once_and_the_heaviest_leads():
    text = repr(weighed())
    assert text.startswith("The paper's claims: 1 reproduced, 2 corrected. Our own results: 1 proved.")
    assert re.findall(r"^  (.*?\d) ", text, re.MULTILINE) == ["Eq. 1", "↳ Fig. 1", "↳ Sec. 3", "Fig. 2"]


def test_consequences_are_stored_under_their_error_and_read_back():
    claims = weighed()
    entries = ledger.exported(claims)
    assert [(e["where"], e["kind"], e.get("weight")) for e in entries] == [
        ("Fig. 2", "paper", "misprint"),
        ("Eq. 1", "paper", "conclusion"),
        ("Sec. 4", "paper", None),
        ("Signs", "ours", None),
    ]
    assert [(e["where"], e["weight"]) for e in entries[1]["consequences"]] == [
        ("Fig. 1", "conclusion"),
        ("Sec. 3", "conclusion"),
    ]
    assert ledger.imported(entries) == list(claims)


def test_a_claim_that_follows_from_one_that_stands_is_an_error_of_its_own():
    claims = Claims("paper")
    sound = claims.identity("Eq. 1", "a sum", printed=a, derived=a)
    assert claims.identity("Eq. 2", "another", printed=a, derived=b, follows=sound).follows is None
    for wrong in ({"weight": "heavy"}, {"follows": "Eq. 1"}):
        with pytest.raises(InputError):
            claims.identity("Eq. 3", "a third", printed=a, derived=a, **wrong)
