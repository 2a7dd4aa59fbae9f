"""The kinds of errors, each as residuals whose squares add up to -2 log(likelihood), but for a constant or a factor.

For counts these are the signed deviance residuals. With y observed, μ expected, and a variance of μ + a μ²,

    r² = 2 [y log(y/μ) - (y + 1/a) log((1 + a y)/(1 + a μ))],    dr/dμ = (μ - y) / (r (μ + a μ²)).

The `excess` a is 1/k for a negative binomial of dispersion k. At a = 0, r² = 2 [y log(y/μ) - (y - μ)] is Poisson's.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from alcsym.errors import InputError, unknown
from alcsym.fitting.tables.observations import Data
from alcsym.simulation.evaluation import Array

FINE = 1000  # residuals of unknown scatter are counted in thousandths of the data, so that tolerances suit any scale
_EXCESSES = np.geomspace(1e-9, 1e3, 49)  # from as good as Poisson to wider than any counts, four to a decade
_BRACKET = 0.6  # in the logarithm, which reaches the neighbours on that grid
_FLOOR = 1e-9  # of the least positive value: a curve down here misses it grossly, and its logarithm is still finite


class Normal:
    """Errors of the observed values `y`, which are those of the table that are not missing, row by row.

    `seen` says where those stand in the table, and `magnitude` is the size of the largest. `weights` are 1 over their
    standard deviations, up to a factor if that is unknown. `heights` are the size of the data in the unit of the
    residuals, and `least` is the variance that the residuals are known to have.
    """

    name, measure, least = "normal", "Sum of squares", 0.0

    def __init__(self, data: Data) -> None:
        self.seen = ~np.isnan(data.values)
        self.y = data.values[self.seen]
        self.magnitude = float(np.abs(self.y).max()) or 1.0
        self.unit = self.magnitude / FINE
        self.weights = np.full(len(self.y), 1 / self.unit)
        if data.errors is not None:
            self.weights, self.least, self.measure = 1 / data.errors[self.seen], 1.0, "Chi-squared"
        self.heights = self.magnitude * self.weights

    def residuals(self, means: Array) -> tuple[Array, Array]:
        """The residuals, and their derivatives in the means."""
        return (means - self.y) * self.weights, self.weights

    def levelled(self) -> tuple[Array, Array]:
        """The values on a scale where their errors do not depend on the curve, and those errors."""
        return self.y, 1 / self.weights


class _Positive(Normal):
    """Errors about a curve that must be positive. One that is not is held at `floor`, and so stays comparable."""

    def __init__(self, data: Data) -> None:
        if data.errors is not None:
            raise InputError(
                f"standard errors apply only to normal errors, and {self.name} errors bring their own scatter. "
                "Remove those columns, or use normal errors"
            )
        for heading, column in zip(data.headings, data.values.T, strict=True):
            for time, value in zip(data.times, column, strict=True):
                if not np.isnan(value) and (cause := self.objection(value)):
                    raise InputError(f"column '{heading}' has {value:.12g} at {data.clock.name(time)}, {cause}")
        super().__init__(data)
        self.floor = _FLOOR * self.y[self.y > 0].min(initial=1)

    def objection(self, value: float) -> str | None:
        raise NotImplementedError


class Lognormal(_Positive):
    """The logarithms have normal errors, so the curve is the median."""

    name, measure = "lognormal", "Sum of squares of the logarithms"

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self.weights, self.heights, self.unit = FINE / self.y, np.full(len(self.y), FINE, float), 1 / FINE

    def objection(self, value: float) -> str | None:
        other = "poisson or negbin errors for counts, or else normal ones" if value == 0 else "normal errors"
        return None if value > 0 else f"and lognormal errors give only positive values. Use {other}"

    def residuals(self, means: Array) -> tuple[Array, Array]:
        mu = np.maximum(means, self.floor)
        return FINE * np.log(mu / self.y), FINE / mu * (means > self.floor)

    def levelled(self) -> tuple[Array, Array]:
        return FINE * np.log(self.y), np.ones(len(self.y))


class Poisson(_Positive):
    name, measure, excess = "poisson", "Poisson deviance", 0.0

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self.unit = 1.0
        self.spread(self.excess)

    def objection(self, value: float) -> str | None:
        if value < 0:
            return f"and {self.name} errors give no negative count. Leave the cell blank, or use normal errors"
        if abs(value - round(value)) > 1e-9:
            return f"and {self.name} errors give only whole numbers. Give counts, or use normal or lognormal errors"
        return None

    def spread(self, excess: float) -> None:
        """Take this excess from now on. Earlier costs lose their meaning."""
        self.excess, sizes = excess, self.y.clip(min=1)
        self.weights = 1 / np.sqrt(self.variances(sizes, excess))
        self.heights, self.least = sizes * self.weights, float(np.mean(1 / (1 + excess * self.y)))

    def variances(self, means: Array, excess: float) -> Array:
        mu = np.maximum(means, self.floor)
        return mu * (1 + excess * mu)

    def residuals(self, means: Array) -> tuple[Array, Array]:
        y, mu, a = self.y, np.maximum(means, self.floor), self.excess
        gap, deviation = mu - y, np.sqrt(self.variances(mu, a))
        rest = (y + 1 / a) * np.log1p(a * gap / (1 + a * y)) if a else gap
        close = np.abs(gap) < 1e-5 * y  # there the two terms cancel, and r tends to (μ - y) / deviation
        squares = 2 * (rest - y * _log_ratio(mu, y.clip(min=1)))
        r = np.where(close, gap / deviation, np.sign(gap) * np.sqrt(np.abs(squares)))
        return r, np.divide(gap, r * deviation**2, out=1 / deviation, where=~close) * (means > self.floor)

    def levelled(self) -> tuple[Array, Array]:
        root = np.sqrt(self.excess)
        return 2 * (np.arcsinh(root * np.sqrt(self.y)) / root if root else np.sqrt(self.y)), np.ones(len(self.y))

    def log_likelihood(self, means: Array, excess: float) -> float:
        from scipy.special import betaln, gammaln

        y, mu = self.y, np.maximum(means, self.floor)
        if not excess:
            return float(np.sum(y * np.log(mu) - mu - gammaln(y + 1)))
        k = 1 / excess
        return float(np.sum(-y * np.log1p(k / mu) - k * np.log1p(mu / k) - betaln(k, y + 1) - np.log(k + y)))

    def likeliest(self, means: Array, adjustment: Callable[[float], float] = lambda excess: 0) -> float:
        """The excess that maximises the log-likelihood about these means, plus an `adjustment`."""
        from scipy.optimize import minimize_scalar

        def loss(excess: float) -> float:
            return -self.log_likelihood(means, excess) - adjustment(excess)

        near = np.log(min(_EXCESSES, key=loss))
        found = minimize_scalar(
            lambda x: loss(np.exp(x)), bounds=(near - _BRACKET, near + _BRACKET), options={"xatol": 1e-6}
        )
        return float(np.exp(found.x)) if found.fun < loss(0) - 1e-3 else 0.0


class NegativeBinomial(Poisson):
    """The search begins with a moderate excess, and then estimates it."""

    name, measure, excess = "negbin", "Negative binomial deviance", 0.05


def _log_ratio(a: Array, b: Array) -> Array:
    """log(a/b), to full precision also where the two are close."""
    return np.where(a > b / 2, np.log1p(np.maximum(a - b, -b / 2) / b), np.log(a / b))


def likelihood(name: str, data: Data) -> Normal:
    kinds = {kind.name: kind for kind in (Normal, Lognormal, Poisson, NegativeBinomial)}
    if not isinstance(name, str) or name not in kinds:
        raise unknown("kind of errors", str(name), kinds)
    return kinds[name](data)
