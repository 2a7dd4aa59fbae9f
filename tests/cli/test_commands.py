import json
import subprocess
import sys
import time

import numpy as np
import pytest

import alcsym
from alcsym.cli import analyze, main
from alcsym.model.files import built_in


def test_list_names_papers_and_models(capsys):
    assert main(["list"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("university_drinking") == 2 and "weekend_binge_weekly" in printed
    listed = [line.split(maxsplit=1) for line in printed.partition("alcsym.load:\n")[2].splitlines()]
    models = {name: alcsym.load(name) for name in built_in()}
    assert listed == [[k, m.name + " (a schedule: simulation only)" * bool(m.phases)] for k, m in models.items()]


def test_analyze_gives_json(capsys):
    assert main(["analyze", "drinking_phases", "--json", "--set", "beta=1/5", "--set", "gamma = 0.1"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["r0"]["value"] == pytest.approx(0.2 / 0.03 + 0.2 / 0.1) and result["isolated"]
    assert [(e["point"], e["stability"]) for e in result["equilibria"]] == [
        ({"s": 1, "m": 0, "r": 0}, "unstable"),
        ({"s": 0, "m": 0, "r": 1}, "stable"),
    ]


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_missing_r0_comes_with_its_reason(capsys, flags):
    assert main(["analyze", "inflexible_minorities", *flags]) == 0
    printed = capsys.readouterr().out
    assert "permanent source" in printed and "0.2280" in printed
    assert not flags or json.loads(printed)["r0"] is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("analyze nothing", "unknown model"),
        ("analyze drinking_phases --set bta=1", "Valid names: beta, alpha, delta, gamma"),
        ("analyze drinking_phases --set beta", "NAME=VALUE"),
        ("analyze drinking_phases --set beta=1/0", "divides by zero"),
        ("analyze university_drinking --set N=0", "divides by zero"),
        ("analyze drinking_phases --infected m,x", "--infected: unknown state 'x'"),
        ("analyze drinking_phases --infected ,", "the infected must be some of the states s, m, r"),
        ("analyze weekend_binge_weekly", "schedule"),
        ("simulate drinking_phases --until 9 --method ssa", "s starts at 0.99"),
        ("simulate drinking_phases --until 9 --runs 5", "--runs does not apply"),
        ("simulate drinking_phases --until 9 --show x", "unknown state"),
        ("simulate drinking_phases --until 9 --vary beta=0:1", "LOW:HIGH:COUNT"),
        ("simulate drinking_phases --until inf", "not a number"),
        ("simulate drinking_phases --until 9 --points 10000000000", "points must be"),
        ("report nothing", "unknown paper"),
        ("report drinking_phases --set mu=1", "Valid names: beta, alpha, delta, gamma"),
        ("report drinking_phases --set beta=much", "not a number"),
    ],
)
def test_bad_input_exits_2(capsys, arguments, cause):
    assert main(arguments.split()) == 2
    printed = capsys.readouterr()
    assert cause in printed.err and not printed.out


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        *((command, "sympy numpy") for command in ("--help", "--version", "list")),
        *(
            (f"{command} --help", "matplotlib IPython nbconvert scipy numba")
            for command in ("analyze", "fit", "report")
        ),
    ],
)
def test_a_command_loads_only_what_it_needs(command, unused):
    run = subprocess.run([sys.executable, "-X", "importtime", "-m", "alcsym", *command.split()], capture_output=True)
    loaded = set(run.stderr.decode().split())
    assert run.returncode == 0 and run.stdout and "alcsym.cli" in loaded and not loaded & set(unused.split())


@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        (lambda *_: time.sleep(60), "stopped after 3 s"),
        (lambda *_: bytearray(2**62), "the computation ran out of memory"),
    ],
    ids=["time", "memory"],
)
@pytest.mark.parametrize(("part", "status"), [("_equilibria", 1), ("_threshold", 0)])
def test_analyze_delivers_the_part_that_finished(capsys, monkeypatch, flags, ending, cause, part, status):
    monkeypatch.setattr(analyze, part, ending)
    assert main(["analyze", "drinking_phases", "--set", "beta=1/5", "--set=gamma=0.1", "--seconds=3", *flags]) == status
    printed = capsys.readouterr().out
    assert cause in printed and ("8.6666" in printed, "unstable" in printed) == (status == 1, status == 0)
    if flags:
        assert [json.loads(printed)[key] is None for key in ("equilibria", "r0")] == [status == 1, status == 0]


def test_analyze_takes_the_infected_states(tmp_path, capsys):
    """Prey S with an infection I and a predator P, which holds S at 1. So R0 = S/2 is 1/2."""
    (tmp_path / "m.toml").write_text(
        'states = ["S", "I", "P"]\ninfected = ["I", "P"]\n'
        'equations = { S = "S*(1-S/10)-S*I-S*P", I = "S*I-2*I", P = "S*P/2-P/2" }'
    )
    assert main(["analyze", str(tmp_path / "m.toml"), "--infected", "I", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["r0"]
    assert (found["value"], found["infections"]) == (0.5, {"I": "I*S"})


def test_analyze_says_that_shedding_was_counted(tmp_path, capsys):
    (tmp_path / "m.toml").write_text(
        'states = ["S", "I", "B"]\ninfected = ["I", "B"]\nequations = { S = "1-S*B-S", I = "S*B-I", B = "4*I-B" }'
    )
    assert main(["analyze", str(tmp_path / "m.toml"), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["r0"]
    assert (found["value"], found["infections"]) == (2, {"I": "B*S", "B": "4*I"})
    assert any("4" in sentence and "$" not in sentence for sentence in found["notes"])


@pytest.fixture
def simulate(tmp_path, capsys):
    (tmp_path / "m.toml").write_text(
        'states=["D"]\n[parameters]\nk=1\n[initial]\nD=100\n[[flows]]\nfrom="D"\nrate="k*D"'
    )

    def table(*flags):
        assert main(["simulate", str(tmp_path / "m.toml"), "--until", "2", "--points", "3", *flags]) == 0
        header, *rows = capsys.readouterr().out.splitlines()
        return header, np.array([row.split(",") for row in rows], dtype=float)

    return table


def test_simulate_prints_a_run_and_a_grid(simulate, tmp_path):
    header, rows = simulate("--show", "k,D", "--set", "k=1/2", "--plot", str(tmp_path / "run.png"))
    assert header == "time,k,D" and rows == pytest.approx(np.array([[t, 0.5, 100 * np.exp(-t / 2)] for t in range(3)]))
    header, rows = simulate("--vary", "k=1:2:2", "--vary", "D=10:30:3", "--plot", str(tmp_path / "grid.svg"))
    k, start, time, found = rows.T
    assert header == "k,D(0),time,D" and len(rows) == 18 and found == pytest.approx(start * np.exp(-k * time))
    assert (tmp_path / "run.png").read_bytes()[1:4] == b"PNG" and "<svg" in (tmp_path / "grid.svg").read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize("method", ["ssa", "leap"])
def test_simulate_prints_an_ensemble(simulate, tmp_path, method):
    header, rows = simulate("--method", method, "--runs", "400", "--seed", "3", "--plot", str(tmp_path / "mean.pdf"))
    alive = np.exp(-rows[:, 0])
    assert header == "time,D-mean,D-sd" and rows[:, 1] == pytest.approx(100 * alive, abs=4 * 5 / 20)
    assert rows[:, 2] == pytest.approx(np.sqrt(100 * alive * (1 - alive)), rel=4 / np.sqrt(800))


def test_simulate_writes_the_outcomes(simulate, tmp_path):
    simulate("--method", "ssa", "--runs", "20", "--stop", "half=D <= 50", "--outcomes", str(tmp_path / "shares.csv"))
    assert (
        (tmp_path / "shares.csv")
        .read_text(encoding="utf-8")
        .startswith("outcome,count,share,low,high,time,time_error\nhalf,20,1,")
    )


def test_bifurcations_and_regions_give_json_and_figures(capsys, tmp_path):
    assert main(f"bifurcations university_drinking --vary beta=0:1 --json --plot {tmp_path}/line.png".split()) == 0
    fold, branch = json.loads(capsys.readouterr().out)["points"]
    assert fold["kind"] == "fold" and (branch["kind"], branch["direction"]) == ("branch", "backward")
    assert branch["value"] == pytest.approx(0.17 + 1 / 312)
    arguments = (
        f"regions drinking_phases --vary beta=0:0.3 --vary gamma=0:3/10 --set alpha=1 --json --plot {tmp_path}/a.pdf"
    )
    assert main(arguments.split()) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["boundaries"] == ["beta - gamma", "beta*gamma + beta - gamma"]
    assert [(r["equilibria"], list(r["sample"])) for r in result["regions"]] == [
        (n, ["beta", "gamma"]) for n in (2, 2, 3)
    ]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.pdf", "line.png"]
