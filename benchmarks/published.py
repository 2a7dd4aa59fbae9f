"""Print the table of docs/own-model.md: the report on each BioModel in ALCSYM_CONFORMANCE, or on those numbered."""

import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from alcsym.reports.own import outcomes

COLUMNS = {
    "flow diagram": ["Flow diagram"],
    "R0": ["R0"],
    "elasticities": ["Chart of elasticities", "Values of the elasticities"],
    "equilibria": ["Equilibria"],
    "for any values": ["Endemic equilibria", "Branches"],
    "Routh-Hurwitz": ["Stability"],
    "bifurcations": ["Bifurcations"],
    "diagram": ["Bifurcation diagram"],
    "direction": ["Direction at the given values"],
}
WORDS = {"done": "yes", "does not apply": "no", "not asked for": "no", "out of time": "late"}


def number(path):
    return int(re.findall(r"\d+", path.stem)[-1])


def row(path):
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        run = subprocess.run([sys.executable, "-m", "alcsym", "analyze", path, "--out", out], capture_output=True)
        seconds, record = time.perf_counter() - start, outcomes(Path(out))
    if not record:
        sys.exit(f"{path.name} gave no report: {run.stderr.decode(errors='replace')}")
    ends = {name: next((record[s] for s in steps if s in record), "no") for name, steps in COLUMNS.items()}
    if near := [end for step, end in record.items() if step.startswith("Stability of branch")]:
        ends["Routh-Hurwitz"] = f"{near.count('done')} of {len(near)}"
    return [str(number(path)), *(WORDS.get(end, end) for end in ends.values()), f"{seconds:.0f}"]


if __name__ == "__main__":
    folder = Path(os.environ.get("ALCSYM_CONFORMANCE") or sys.exit("set ALCSYM_CONFORMANCE to the conformance folder"))
    paths = [p for p in sorted(folder.glob("biomodels/*.xml")) if not sys.argv[1:] or str(number(p)) in sys.argv[1:]]
    if not paths:
        sys.exit(f"there are no such models in {folder / 'biomodels'}")
    print("| " + " | ".join(["BioModel", *COLUMNS, "seconds"]) + " |\n|--:|" + ":--|" * len(COLUMNS) + "--:|")
    with ThreadPoolExecutor(2) as pool:
        for cells in pool.map(row, paths):
            print("| " + " | ".join(cells) + " |", flush=True)
