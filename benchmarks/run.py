"""Run every benchmark, or those that are named, and print one Markdown table."""

import importlib
import os
import platform
import sys
from importlib.metadata import distributions

PARTS = ("journal", "branches", "diagrams", "curves", "simulation", "intervals", "policy", "release")
PACKAGES = (
    "sympy",
    "python-flint",
    "scipy",
    "numba",
    "rebop",
    "libroadrunner",
    "heyoka",
    "pyr0compute",
    "xpplab",
    "casadi",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"there is no benchmark {min(unknown)}. Choose from: {', '.join(PARTS)}")
    os.environ["OMP_NUM_THREADS"] = "1"
    installed = {package.name.lower().replace("_", "-"): package.version for package in distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {versions}.\n")
    print("| task | alcsym | peer | its time | relative | result |\n|:--|--:|:--|--:|--:|:--|")
    for part in sys.argv[1:] or PARTS:
        importlib.import_module(part).main()
