import json
import subprocess
import sys

import pytest

from alcsym.cli import main


def test_list_names_papers_and_models(capsys):
    assert main(["list"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("university_drinking") == 2 and "weekend_binge_weekly" in printed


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
        ("analyze weekend_binge_weekly", "schedule"),
        ("report nothing", "unknown paper"),
        ("report drinking_phases --set mu=1", "Valid names: beta, alpha, delta, gamma"),
        ("report drinking_phases --set beta=much", "not a number"),
    ],
)
def test_bad_input_exits_2(capsys, arguments, cause):
    assert main(arguments.split()) == 2
    printed = capsys.readouterr()
    assert cause in printed.err and not printed.out


def test_the_command_line_loads_neither_matplotlib_nor_jupyter():
    code = "import sys, alcsym.cli; print(*{'matplotlib', 'IPython', 'nbconvert', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
