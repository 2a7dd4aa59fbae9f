"""Latin hypercube sampling and partial rank correlations (Marino et al. 2008, J. Theor. Biol. 254, 178-196)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from alcsym.analysis.parametric.family import read_ranges
from alcsym.analysis.parametric.surface import r0_along
from alcsym.analysis.setting import Setting
from alcsym.errors import AnalysisError, InputError, option, place
from alcsym.model.arguments import fraction, mapping, whole
from alcsym.model.core import Model
from alcsym.model.definitions import notation
from alcsym.model.lookup import check_model, declared, quantity
from alcsym.model.rates import exponents
from alcsym.model.system import sources
from alcsym.simulation.evaluation import Array
from alcsym.simulation.sweeps import at_end
from alcsym.text.markup import Page, Shown, decimal, in_words

Ranges = dict[sp.Symbol, tuple[float, float]]
_SPREAD = 0.25  # if nothing else is said to vary
_MOST = 10**6  # samples
_PROBES, _STEP = 48, 0.125  # samples from which each parameter is moved alone, and by what share of its range
_MINORITY = 0.05  # the share of the changes that must go the other way, for a response to count as not monotone
_NEGLIGIBLE = 1e-3  # a mean change below this share of the response's spread is not worth a warning


@dataclass(frozen=True)
class Correlation:
    value: float
    low: float
    high: float


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Shown):
    """`prcc` has each parameter's correlation by name: its `value`, and a 95% interval from `low` to `high`.

    The `ranges` were sampled `samples` times, and `failed` of those gave no value. `notes` say what may mislead.
    """

    prcc: dict[str, Correlation]
    ranges: dict[str, tuple[float, float]]
    samples: int
    failed: int
    notes: tuple[str, ...]
    _response: sp.Expr

    def plot(self, ax: Any = None) -> Any:
        """Draw the correlations as bars, with their intervals."""
        from alcsym.figures.elasticities import signed_bars

        found = {sp.Symbol(name): (c.value, c.low, c.high) for name, c in self.prcc.items()}
        return signed_bars(found, "partial rank correlation with", self._response, ax)

    def _describe(self, page: Page) -> None:
        runs = f"{self.samples:,} samples, of which {self.failed or 'none'} failed"
        page.say(f"Partial rank correlations with {page.math(self._response)}, from {runs}.")
        rows = (
            [page.math(sp.Symbol(name)), " to ".join(decimal(end, 4) for end in self.ranges[name]), f"{c.value:.3f}"]
            + [f"{c.low:.3f} to {c.high:.3f}"]
            for name, c in sorted(self.prcc.items(), key=lambda item: -abs(item[1].value))
        )
        page.table(["parameter", "range", "PRCC", "95% interval"], rows)
        for note in self.notes:
            page.say(page.words(note))


def sensitivity(
    model: Model,
    of: Any = "R0",
    *,
    until: Any = None,
    vary: Mapping[Any, Any] | None = None,
    spread: Any = None,
    samples: int = 1000,
    seed: int = 0,
    progress: bool = True,
) -> Sensitivity:
    """The partial rank correlation (PRCC) of a response with each parameter, which are uniform and independent.

    That is the correlation of the ranks of the two, after each has lost its linear regression on the ranks of the other
    parameters. It measures a monotone effect, so there is a warning where the response both rises and falls.

    Parameters
    ----------
    model : Model
        With a value for each parameter that has no range.
    of : str or formula
        "R0", or a formula in the states at the time `until`.
    until : number, optional
        The time at which a formula in the states is taken.
    vary : mapping, optional
        (low, high) for some parameters.
    spread : number, optional
        All other parameters vary by this share of their values. Without `vary` it is 0.25. Fractions stay below 1.
    samples : int
        The size of the Latin hypercube.
    seed : int
        For the sample.
    progress : bool
        Whether runs that last over two seconds show their progress.

    Returns
    -------
    Sensitivity
        The correlations with their intervals. Its ``plot()`` draws them.

    Examples
    --------
    >>> sis = Model.from_flows([("S", "D", "b*S*D"), ("D", "S", "g*D")], total=1).at(b=2, g=1)
    >>> {name: round(found.value, 1) for name, found in sensitivity(sis).prcc.items()}
    {'b': 1.0, 'g': -1.0}
    """
    from scipy.stats import qmc

    check_model(model)
    R0 = notation(model).R0
    threshold = str(of) in {"R0", "R_0", R0.name} - declared(model).keys()
    if threshold != (until is None):
        advice = (
            "R0 does not depend on the time" if threshold else f"give the time of {of}, as in {option('until', 10)}"
        )
        raise InputError(advice)
    with place("the response"):
        formula = R0 if threshold else quantity(model, of)
    vary = mapping(vary, "vary")
    ranges, notes = _ranges(model, vary, _SPREAD if spread is None and not vary else spread, threshold)
    names, (low, high) = list(ranges), np.transpose(list(ranges.values()))
    samples = whole(samples, "samples", len(names) + 10, _MOST)
    cube = qmc.LatinHypercube(len(names), seed=whole(seed, "seed", 0, 2**63)).random(samples)
    # The same call moves each parameter alone, up or else down, from the first few samples.
    bases = cube[:_PROBES]
    steps = np.eye(len(names))[:, None] * np.where(bases + _STEP < 1, _STEP, -_STEP)
    columns = (low + (high - low) * np.concatenate([cube, *(bases + steps)])).T
    if threshold:
        found = r0_along(model, names)(*columns)
    else:
        found = at_end(model, formula, until, dict(zip(names, columns, strict=True)), progress)
    response, good = found[:samples], np.isfinite(found[:samples])
    if (failed := samples - int(good.sum())) > min(samples / 2, samples - len(names) - 10):
        raise AnalysisError(f"{failed} of {samples} samples gave no value. Choose narrower ranges")
    if np.ptp(response[good]) <= 1e-7 * abs(response[good]).max():  # which is the accuracy of a run
        raise AnalysisError(f"{of} hardly changes over these ranges, so its ranks would be those of rounding errors")
    doubts = [f"{failed} of {samples} samples gave no value and are left out, which may bias the result."] * bool(
        failed
    )
    changes = (found[samples:].reshape(len(names), -1) - response[:_PROBES]) * np.sign(steps.sum(axis=2))
    if mixed := [p.name for p, row in zip(names, changes, strict=True) if _is_mixed(row, response[good])]:
        doubts.append(f"The response is not monotone in {in_words(mixed)}, so PRCC may understate or hide that effect.")
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    prcc = dict(zip(map(str, names), _correlations(cube[good], response[good]), strict=True))
    shown = formula if threshold else notation(model).short(formula)
    shown = shown if threshold else sp.Function(f"({shown})" if shown.args else str(shown))(fraction(until))
    return Sensitivity(prcc, {p.name: r for p, r in ranges.items()}, samples, failed, (*doubts, *notes), shown)


def _ranges(model: Model, vary: Mapping[Any, Any], spread: Any, threshold: bool) -> tuple[Ranges, list[str]]:
    ranges = {p: (float(a), float(b)) for p, (a, b) in read_ranges(model, vary, len(vary)).items()}
    for p in (p for p in model.fractions if p in ranges and not 0 <= ranges[p][0] < ranges[p][1] <= 1):
        raise InputError(f"{p} is a fraction, so its range must lie between 0 and 1")
    if spread is None:
        return ranges, []
    with place("spread"):
        if not 0 < (share := float(fraction(spread))) <= 1:
            raise InputError(f"expected a share above 0 and at most 1, not {spread}")
    own = {p: v for p, v in model.parameters.items() if p not in ranges and v is not None and v.is_Rational}
    # R0 may exist only at the given exponents, and the initial state must still sum to the total.
    starts = sources(sp.Tuple(*(model.initial or {}).values()), model.parameters)
    held = set(exponents(model)) if threshold else sources(model.total, model.parameters) - starts
    plain = Setting(model, model if not model.phases else model.phase(model.phases[0].name)).with_fractions()
    ceilings = dict.fromkeys(plain.model.fractions, 1.0)
    for total in (total for total in plain.shares if total.free_symbols <= own.keys()):
        ceilings |= {p: float(own[p] / total.xreplace(own)) for p in total.args}
    for p, value in own.items():
        low, high = sorted(float(value) * (1 + side * share) for side in (-1, 1))
        if p not in held and low < (high := min(high, ceilings.get(p, high))):
            ranges[p] = low, high
    if not ranges:
        raise InputError("no parameter has a value to spread. Give ranges")
    left = [p.name for p in own if p not in ranges]
    return ranges, [f"Not varied, as zero, an exponent or a fixed total: {', '.join(left)}."] if left else []


def _is_mixed(changes: Array, response: Array) -> bool:
    rises, falls = (np.nansum(np.maximum(side * changes, 0)) for side in (1, -1))
    matters = rises + falls > _NEGLIGIBLE * len(changes) * np.subtract(*np.percentile(response, [90, 10]))
    return bool(matters and min(rises, falls) > _MINORITY * (rises + falls))


def _correlations(cube: Array, response: Array) -> list[Correlation]:
    """The interval is Fisher's, with the variance (1 + r²/2)/(n - k - 2) for k parameters (Bonett and Wright 2000)."""
    from scipy.stats import rankdata

    (size, count), found = cube.shape, []
    ranks = rankdata(np.column_stack([cube, response]), axis=0) - (size + 1) / 2
    products = ranks.T @ ranks
    for j in range(count):
        pair, others = [j, count], [k for k in range(count) if k != j]
        across = products[np.ix_(others, pair)]
        left = products[np.ix_(pair, pair)] - across.T @ np.linalg.solve(products[np.ix_(others, others)], across)
        explained = left[1, 1] <= 1e-12 * products[count, count]  # by the others alone
        r = 0.0 if explained else float(np.clip(left[0, 1] / np.sqrt(left[0, 0] * left[1, 1]), -1, 1))
        reach = np.tanh(1.96 * np.sqrt((1 + r**2 / 2) / (size - count - 2)))
        found.append(Correlation(r, *(float((r + d) / (1 + r * d)) for d in (-reach, reach))))
    return found
