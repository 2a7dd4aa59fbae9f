"""What a fit leaves open, in words that tell a limit of the data from a failure of the search."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from alcsym.fitting.diagnosis import Structure
from alcsym.fitting.problem import Problem
from alcsym.fitting.profiles import ConfidenceRegion
from alcsym.fitting.search import Miss
from alcsym.text.markup import in_words

_LINKED = 0.99  # at this correlation, knowing one estimate would narrow the other's interval sevenfold


def _names(problem: Problem, indices: Iterable[int]) -> str:
    return in_words([problem.symbols[k].name for k in indices])


def on_structure(problem: Problem, shape: Structure) -> Iterator[str]:
    if shape.idle:
        yield f"The data cannot determine {_names(problem, shape.idle)}, on which the observed curves do not depend."
    if shape.tied:
        through = " and ".join(map(str, shape.combinations)) or "a combination"
        yield (
            f"The data cannot determine {_names(problem, shape.tied)} separately: the observed curves depend on them "
            f"only through {through}. Fix one of them, or observe more."
        )


def on_failure(problem: Problem, missed: Miss, loose: Sequence[int]) -> Iterator[str]:
    yield (
        f"The search found no curve that follows the data: the best misses them by {math.sqrt(missed.ratio):.3g} times "
        "their own scatter. Either the search failed, or the model cannot produce these data within the bounds, so the "
        "estimates and intervals cannot be trusted. Try other values, more starts, or more free names."
    )
    if loose:
        yield f"The search did not settle {_names(problem, loose)}. That is no finding about the data."


def on_open_ends(problem: Problem, region: ConfidenceRegion, loose: Sequence[int]) -> Iterator[str]:
    allowed = defaultdict(list)
    for k in loose:
        sides = []
        for side, word, bound in zip((-1, 1), ("low", "high"), problem.ends[:, k], strict=True):
            if (k, side) in region.lost:
                yield (
                    f"The search could not follow {problem.symbols[k]} to values {word}er than "
                    f"{region.lost[k, side]:.3g}, which still fits. Whether the data set a limit there is not known."
                )
            elif region.ends[k, side] is None:
                sides.append(f"as {word} as {bound:g}" if math.isfinite(bound) else f"arbitrarily {word}")
        if sides:
            allowed[", or ".join(sides)].append(k)
    for span, group in allowed.items():
        verb = "may each be" if len(group) > 1 else "may be"
        yield f"The data do not determine {_names(problem, group)}, which {verb} {span}."


def on_shape(problem: Problem, region: ConfidenceRegion, determined: Sequence[bool], closed: bool) -> Iterator[str]:
    """Whether the region is long and thin, and, if it is `closed`, whether it has several parts."""
    spread = region.axes @ region.axes.T
    linked = spread / np.sqrt(np.outer(spread.diagonal(), spread.diagonal()))
    for j, k in np.argwhere(np.triu(np.abs(linked) > _LINKED, 1)):
        if determined[j] and determined[k]:
            yield f"The estimates of {_names(problem, (j, k))} move together (correlation {linked[j, k]:.3f})."
    halfway = ((point.u + region.best.u) / 2 for point in region.rivals if point.cost <= region.limit)
    if closed and any(problem.point(u).cost > region.limit for u in halfway):
        yield "Separate sets of values fit about equally well. The intervals span them all."
