"""Model files as people write them."""

import random

import pytest
import sympy as sp

import alcsym
from alcsym import InputError
from alcsym.cli import main
from alcsym.model.expressions import FUNCTIONS, expression

CLEAN = """name = "Café"
states = ["S", "I"]
total = 1
[parameters]
beta = 2
mu = 0.5
[initial]
S = 0.9
I = 0.1
[[flows]]
from = "S"
to = "I"
rate = "beta*S*I*(2 - I^2)"
[[flows]]
from = "I"
to = "S"
rate = "mu*I"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_pasted_signs_in_any_encoding(load, encoding):
    pasted = CLEAN.replace("beta*S*I*(2 - I^2)", "beta×S·I\u00a0×(2 – I²)").replace("\n", "\r\n")
    found, clean = load(pasted, encoding), load(CLEAN)
    assert (found.name, found.odes, found.values) == (clean.name, clean.odes, clean.values)


def test_greek_names(load):
    text = CLEAN.replace("beta", "β").replace("mu =", "\N{MICRO SIGN} =").replace("mu*", "μ*").replace(" - ", " − ")
    assert alcsym.r0(load(text)).value == 8


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("mu*I", "2I", ["flow 2", "write products with *"]),
        ("beta*S*I", "beta S I", ["flow 1", "write products with *"]),
        ("mu*I", "muu*I", ["flow 2", "did you mean 'mu'"]),
        ("total", "totall", ["did you mean 'total'"]),
        ("mu = 0.5", "mu =", ["line 6"]),
        ('"S", "I"', '"S", "I", "S"', ["'S'"]),
        ("I = 0.1", "I = 0.3", ["initial"]),
        ("S = 0.9\nI = 0.1", "S = 1.1\nI = -0.1", ["initial", "negative"]),
        ('to = "S"\n', "", ["total", "Balance"]),
        ("mu*I", "__import__('os').getcwd()", ["flow 2"]),
        ("mu*I", "(" * 60 + "I" + ")" * 60, ["nested"]),
        ("mu*I", "9^9^9", ["too large"]),
        ("mu*I", "(S + I + mu + beta)^900", ["terms"]),
        ('"S", "I"', '"S", "I", ' + ", ".join(f'"X{k}"' for k in range(600)), ["500"]),
        ("total = 1", "#" * 11_000_000, ["10 MB"]),
    ],
    ids=range(15),
)
def test_a_mistake_gets_one_message(tmp_path, capsys, old, new, words):
    (tmp_path / "m.toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    assert main(["analyze", str(tmp_path / "m.toml")]) == 2
    out, message = capsys.readouterr()
    assert not out and message.count("\n") == 1
    assert [word for word in ["m.toml", *words] if word not in message] == []


@pytest.mark.parametrize("text", ["999^0.7777777", "exp(0.7777777*log(999))", "1/(999*x)^-0.7777777"])
def test_a_long_decimal_exponent(text):
    assert float(expression(text).subs("x", 1)) == pytest.approx(999**0.7777777)


def formula(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(["x", "y", "β", "0", "1", "2", "0.5", "999", "1e300", "1e-300"])
    a, b = formula(rng, depth - 1), formula(rng, depth - 1)
    calls = [f"{name}({a})" for name in rng.sample(sorted(FUNCTIONS), 3)]
    return rng.choice([*calls, f"min({a}, {b})", f"-{a}", f"({a})^({b})", *(f"({a} {sign} {b})" for sign in "+-*/")])


def test_the_parser_gives_a_formula_or_an_input_error():
    rng, read = random.Random(0), 0
    for _ in range(1500):
        text = list(formula(rng, 4))
        for _ in range(rng.choice([0, 0, 1, 3])):
            text[rng.randrange(len(text))] = rng.choice([*"()^*/.,e '\\[_\0²−٣", "", "**"])
        try:
            found = expression("".join(text))
        except InputError:
            continue
        read += 1
        assert isinstance(found, sp.Expr) and not found.has(sp.nan, sp.zoo, sp.Float)
    assert 300 < read < 1400


@pytest.mark.parametrize("quote", ['"', "'", '"""'])
def test_text_that_looks_like_a_greek_key_is_left_alone(load, quote):
    text = CLEAN.replace('"Café"', f"{quote}Relapse, β = 2{quote}  # Ann's").replace("beta", "β")
    assert load(text).name == "Relapse, β = 2"
