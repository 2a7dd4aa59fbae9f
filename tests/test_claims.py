import pytest
import sympy as sp

from alcsym import Claims, InputError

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
        ("identity", {"printed": "a", "derived": a}),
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
