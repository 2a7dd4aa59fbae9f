"""Print the table of docs/reference/coverage.md: the verdict and the theorems for each model in tests/journal."""

import re
import time
from pathlib import Path

import alcsym

HEADER = "model | states | R0 | verdict | how | infection-free state | endemic state | seconds"


def free_state(text: str, found) -> str:
    if not any(theorem.equilibrium == "free" for theorem in found.theorems):
        return "no theorem"
    return "if R1 < 1" if re.search(r"free state attracts.*R1 < 1", text) else "if R0 < 1"


def endemic_state(found) -> str:
    for theorem in (theorem for theorem in found.theorems if theorem.equilibrium == "endemic"):
        zeros = "".join(f"{condition.lhs} = " for condition in theorem.given if condition.rhs == 0)
        return f"if R0 > 1 and {zeros}0" if zeros else "if R0 > 1"
    return "no theorem"


if __name__ == "__main__":
    print(f"| {HEADER} |\n|:--|--:|--:|:--|:--|:--|:--|--:|")
    for path in sorted(Path(__file__).parents[1].glob("tests/journal/*.toml")):
        model = alcsym.load(path).frozen(0)
        start = time.process_time()
        found = alcsym.stability(model)
        seconds = time.process_time() - start
        scope = "for all parameters" if found.general else "at these values"
        method = re.search(r"is by (?:the theorem of |an? )?([^.,]*)", found.reason)
        how = f"{method[1]}, {scope}" if found else "two stable states" * ("Two equilibria" in found.reason)
        name = path.stem + ", frozen at 0" * ("frozen" in model.name)
        cells = [name, len(model.states), f"{float(alcsym.r0(model).value):.2f}", found.verdict, how]
        cells += [free_state(repr(found), found), endemic_state(found), f"{seconds:.1f}"]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
