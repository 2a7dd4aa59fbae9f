"""Print the table of docs/stability.md: the verdict on each model in tests/journal."""

import re
import time
from pathlib import Path

import alcsym

if __name__ == "__main__":
    print(
        "| model | states | R0 | verdict | how | R0 < 1, for all parameters | seconds |\n|:--|--:|--:|:--|:--|:--|--:|"
    )
    for path in sorted(Path(__file__).parents[1].glob("tests/journal/*.toml")):
        model = alcsym.load(path).frozen(0)
        start = time.process_time()
        found = alcsym.stability(model)
        seconds, text = time.process_time() - start, repr(found)
        scope = "for all parameters" if found.general else "at these values"
        method = re.search(r"is by (?:the theorem of |an? )?([^.,]*)", found.reason)
        how = f"{method[1]}, {scope}" if found else "two stable states" * ("Two equilibria" in found.reason)
        failed = "its hypothesis fails" if "is false" in text else "not shown"
        below = "proved" if "by the matrix method" in text else failed
        name = path.stem + ", frozen at 0" * ("frozen" in model.name)
        cells = [name, len(model.states), f"{float(alcsym.r0(model).value):.2f}", found.verdict, how, below]
        print("| " + " | ".join(map(str, cells)) + f" | {seconds:.1f} |", flush=True)
