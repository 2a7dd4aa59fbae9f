"""The generated code, and its cache."""

import os
import re
import subprocess
import sys

import pytest

import alcsym
from alcsym import Model
from alcsym.simulation import kernels


class Rendered(Exception):
    pass


def test_the_rendered_kernels_pass_ruff(tmp_path, monkeypatch):
    def keep(source):
        for module in (source, *re.findall(r"load\('''\\\n(.*?)'''\)", source, re.DOTALL)):
            (tmp_path / f"kernel{len(list(tmp_path.iterdir()))}.py").write_text(module, encoding="utf-8")
        raise Rendered

    monkeypatch.setattr("alcsym.simulation.kernels.load", keep)
    flows = [("S", "I", "b*S*(1 - exp(-I))"), ("I", "R", "min(I, 3)"), ("R", "S", "sqrt(R)")]
    model = Model.from_flows(flows, parameters={"b": 1}, initial={"S": 9, "I": 1})
    for swept in (model, alcsym.load("weekend_binge_weekly")):
        with pytest.raises(Rendered):
            alcsym.sweep(swept, 1, vary={})
    for method in ("ssa", "leap", "floored"):
        with pytest.raises(Rendered):
            alcsym.ensemble(model, 1, method=method, stop={"gone": "I == 0"}, watch=["S + I"])
    # Generated lines are long, and every block loads all states and constants, of which the compiler drops the unused.
    rules = ["--isolated", "--no-cache", "--select", "E,F,W,B,UP,SIM,C4", "--ignore", "E501,E741,F841"]
    checked = subprocess.run([sys.executable, "-m", "ruff", "check", *rules, tmp_path], capture_output=True, text=True)
    assert len(list(tmp_path.iterdir())) == 7 and checked.returncode == 0, checked.stdout


def test_models_share_one_compiled_poisson_sampler(monkeypatch):
    loaded, load = [], kernels.load
    monkeypatch.setattr(kernels, "load", lambda source: loaded.append(load(source)) or loaded[-1])
    for flows in ([("A", None, "A")], [("A", "B", "A")]):
        alcsym.ensemble(Model.from_flows(flows, initial={"A": 5}), 1, runs=1, method="floored")
    first, second = {kernel for kernel in loaded if hasattr(kernel, "run")}
    assert first.draw is second.draw


def test_damaged_compiled_files_are_made_again(tmp_path):
    code = """
from alcsym.simulation import kernels
import sys
source = "from numba import njit\\n@njit('i8(i8)', cache=True)\\ndef twice(x):\\n    return 2 * x\\n"
def load():
    kernel = kernels.load(source)
    del sys.modules[kernel.__name__]
    assert kernel.twice(21) == 42
    return len(kernel.twice.stats.cache_misses)
assert [load(), load()] == [1, 0]
from pathlib import Path
for kind in ("nbi", "nbc"):
    for damage in (lambda data: b"", lambda data: data[:40], lambda data: data[:400] + bytes(64) + data[464:]):
        (file,) = Path(sys.argv[1]).rglob(f"*.{kind}")
        file.write_bytes(damage(file.read_bytes()))
        assert [load(), load()] == [1, 0]
"""
    environment = os.environ | {"ALCSYM_CACHE": str(tmp_path / "own")}
    for name, more in (("own", {"NUMBA_CACHE_DIR": ""}), ("numba", {"NUMBA_CACHE_DIR": str(tmp_path / "numba")})):
        subprocess.run([sys.executable, "-c", code, tmp_path / name], env=environment | more, check=True)
