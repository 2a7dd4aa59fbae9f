"""The compiled code's cache, Ctrl-C, and Dask."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import alcsym

MODEL = alcsym.load("university_drinking").starting(S=42200, D=5300)


def test_a_second_process_does_not_compile_and_no_name_reaches_the_kernel(tmp_path):
    code = """
import sys, alcsym
name, rate = sys.argv[1:]
alcsym.ensemble(alcsym.Model.from_flows([(name, None, f"{rate}*{name}")], initial={name: 5}), 1, runs=3)
(kernel,) = [module for key, module in sys.modules.items() if key.startswith("alcsym_kernel")]
print(sum(len(f.stats.cache_misses) for f in vars(kernel).values() if hasattr(f, "py_func")))
"""
    environment = os.environ | {"ALCSYM_CACHE": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", code, *given], env=environment, text=True).split()
        for given in (("drinkers", "0.7"), ("os", "0.9"))
    )
    assert first != ["0"] and second == ["0"]
    (source,) = tmp_path.glob("*.py")
    assert "drinkers" not in source.read_text(encoding="utf-8")


def test_an_unusable_cache_folder_does_not_stop_a_run(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("ALCSYM_CACHE", str(tmp_path / "file/cache"))
    model = alcsym.Model.from_flows([("X", None, "X^3")], initial={"X": 2})
    assert alcsym.ensemble(model, 1000, runs=3).mean["X"][-1] == 0


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_long_work_shows_progress_and_stops_on_ctrl_c():
    arguments = "simulate university_drinking --set beta=0.5 --until 1e6 --method ssa --runs 32"
    process = subprocess.Popen(
        [sys.executable, "-m", "alcsym", *arguments.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        assert b"0/32" in process.stderr.read1()
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)  # left alone, the run takes over half an hour
    finally:
        process.kill()
    assert (process.returncode, out) == (130, b"") and b"interrupted" in err and b"Traceback" not in err


def test_dask_gives_the_same_result_though_a_worker_is_killed():
    from distributed import Client, LocalCluster

    def run(workers):
        return alcsym.ensemble(MODEL, 100, 5, runs=8192, workers=workers, progress=False)

    expected, grid = run(None), {"vary": {"beta": np.linspace(0.05, 1, 100)}, "progress": False}
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        address, victim = next(iter(client.run(os.getpid).items()))
        with ThreadPoolExecutor(1) as background:
            running = background.submit(run, client)
            while not running.done() and not client.processing().get(address):
                time.sleep(0.01)
            time.sleep(0.2)
            assert not running.done()
            os.kill(victim, signal.SIGKILL)
            found = running.result(timeout=300)
        assert victim not in client.run(os.getpid).values()
        swept = alcsym.sweep(MODEL, 100, workers=client, **grid)
    assert (found.mean["D"] == expected.mean["D"]).all() and (found.sd["D"] == expected.sd["D"]).all()
    assert (swept.values == alcsym.sweep(MODEL, 100, **grid).values).all()
