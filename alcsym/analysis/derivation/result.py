"""What a derivation found."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property

import sympy as sp

from alcsym.algebra.ring import factor, generators
from alcsym.algebra.signs import Formulas, sign_at
from alcsym.analysis.derivation import chain_rule, linear_stability, writing
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.derivation.backward import varying
from alcsym.analysis.derivation.cases import Case, cases
from alcsym.analysis.derivation.direction import coefficients
from alcsym.analysis.derivation.endemic import Family, Gap
from alcsym.analysis.derivation.linear_stability import Spectrum
from alcsym.analysis.derivation.reduction import Reduction
from alcsym.analysis.derivation.routes import Routes
from alcsym.analysis.discriminant import discriminant
from alcsym.analysis.forces import LinearForm
from alcsym.analysis.setting import Setting
from alcsym.analysis.threshold.invasion import invasion_number
from alcsym.analysis.threshold.r0 import Reproduction, largest_root
from alcsym.errors import AnalysisError, InputError, unknown
from alcsym.model.naming import Notation
from alcsym.text.markup import Page, Shown, length


@dataclass(frozen=True)
class Centre:
    """The coefficients `a` and `b` of Castillo-Chavez and Song, where the `parameter` has reached its `threshold`."""

    parameter: sp.Symbol
    threshold: sp.Expr
    a: sp.Expr
    b: sp.Expr


@dataclass(frozen=True)
class Invasion:
    """At an equilibrium where the `absent` states are zero, a few of them grow exactly when the `number` is above 1."""

    absent: tuple[sp.Symbol, ...]
    number: sp.Expr


@dataclass(frozen=True)
class Work:
    """The results of the steps so far, in the `names`. One that was not reached is None."""

    setting: Setting
    names: Abbreviations
    form: LinearForm
    reproduction: Reproduction | None
    routes: Routes | None = None
    reduction: Reduction | None = None
    gap: Gap | None = None
    families: tuple[Family, ...] | None = None
    backward: sp.Expr | None = None
    critical: sp.Expr | None = None
    centre: Centre | None = None

    @property
    def rational(self) -> bool:
        parts = (g for formula in self.form.forces.values() for g in generators(formula))
        return all(g.is_Symbol or not g.has(*self.names.model.states) for g in parts)

    @property
    def notation(self) -> Notation:
        """Signs were decided with the model's ties in force, and all but R0 with its exponents at their values."""
        setting = self.setting
        ties = {p: formula for p, formula in setting.ties.items() if p in setting.without_unused().model.parameters}
        return replace(setting.notation, fixed=setting.fixed | ties | self.names.pinned)

    @cached_property
    def varying(self) -> sp.Symbol | None:
        if self.gap is None or self.backward is None:
            return None
        polynomial = self.families[0].plain if self.critical is not None and self.families else ()
        return varying(self.names, self.gap, [self.backward, *polynomial])

    def centre_manifold(self) -> Centre | None:
        """Along a rate of transmission to which no other parameter is tied. That is `varying`, if it is one."""
        if (found := self.reproduction) is None or self.routes is None:
            return None
        names = self.names
        elsewhere = {*names.inputs([found.V, *found.state.values(), *self.setting.ties]), *self.setting.ties}
        rates = [p for p in names.model.parameters if found.F.has(p) and p not in {*elsewhere, *names.model.fractions}]
        with suppress(AnalysisError, InputError):
            for p in [self.varying] if self.varying in rates else rates[:1]:
                threshold, _, a, b = coefficients(names, names.model, found, p)
                return Centre(p, threshold, a, b)
        return None

    def cost(self) -> int:
        """How much there is to read."""
        polynomials = [e for family in self.families or () for e in (*family.coefficients, *family.forces.values())]
        steps = list(self.reduction.steps.values()) if self.reduction else []
        return 2 * self.names.cost(polynomials) + self.names.cost([*polynomials, *steps])


@dataclass(frozen=True)
class Endemic:
    """Equilibria for the roots in `variable` of the polynomial with these `coefficients`, highest power first.

    `point` gives the states at a root. `signs` are those that the coefficients have for all positive parameters, or
    None, and `cases` applies Descartes' rule to each choice of the open signs that was not proved impossible.
    """

    variable: sp.Symbol
    coefficients: tuple[sp.Expr, ...]
    point: Formulas
    _family: Family
    _work: Work

    @property
    def polynomial(self) -> sp.Expr:
        return sp.Add(*(c * self.variable**k for k, c in enumerate(reversed(self.coefficients))))

    @property
    def discriminant(self) -> sp.Expr:
        symbols = [sp.Dummy() for _ in self.coefficients]
        general = discriminant(sp.Poly(symbols, self.variable).as_expr(), self.variable)
        return general.xreplace(dict(zip(symbols, self.coefficients, strict=True)))

    @cached_property
    def signs(self) -> tuple[int | None, ...]:
        return tuple(map(self._work.names.sign, self._family.plain))

    @cached_property
    def cases(self) -> tuple[Case, ...]:
        return cases(self._work.names, self._family.plain, self.signs)

    @cached_property
    def invasion(self) -> Invasion | None:
        """For equilibria on the boundary. It is in the parameters if there is one root, and otherwise in the states."""
        names, absent = self._work.names, tuple(x for x, size in self.point.items() if factor(size) == 0)
        partial = 0 < len(absent) < len(self.point)
        number = invasion_number(replace(self._work.setting, model=names.model), absent) if partial else None
        if number is not None and len(plain := self._family.plain) == 2:
            number = names.refactored(number.xreplace(self.point).xreplace({self.variable: -plain[1] / plain[0]}))
        return None if number is None else Invasion(absent, names.shown(number))


@dataclass(frozen=True, repr=False)
class Derivation(Shown):
    """A model's results in short form. Each formula may use the `abbreviations`, and `written_out` removes them.

    `r0` is None without a closed form, and is the largest eigenvalue of `next_generation`. `endemic` lists the
    polynomials in one of the `forces`, and is `complete` if they give every endemic equilibrium, for generic
    parameters. The bifurcation at R0 = 1 is backward exactly when `backward` > 0, and a quadratic then has its fold
    at `critical_r0`, as the parameter `varying` changes. `invasion` has the states that are `absent` from each
    equilibrium on the boundary, and their invasion `number`, where that is a formula in the parameters. All this holds
    for positive parameters that meet the conditions in `given`. What could not be derived is None, and `notes` say why.
    """

    _work: Work
    notes: tuple[str, ...]

    def _shown(self, formula: sp.Expr | None) -> sp.Expr | None:
        return None if formula is None else self._work.names.shown(formula)

    def written_out(self, formula: sp.Expr) -> sp.Expr:
        """A formula of this derivation, in the model's own parameters."""
        return self._work.setting.as_written(self._work.names.unabbreviated(formula))

    @property
    def given(self) -> tuple[sp.Basic, ...]:
        return self._work.notation.given()

    @property
    def varying(self) -> sp.Symbol | None:
        return self._work.varying

    @property
    def invasion(self) -> tuple[Invasion, ...]:
        found = (endemic.invasion for endemic in self.endemic)
        return tuple(one for one in found if one and not one.number.has(*self._work.names.model.states))

    @property
    def abbreviations(self) -> Formulas:
        """Those that R0, the endemic equilibria and the bifurcation use, each in the parameters and earlier ones.

        A conserved total that only the initial state gives is among them, with its value.
        """
        formulas = [e for endemic in self.endemic for e in (*endemic.coefficients, *endemic.point.values())]
        formulas += [e for e in (self.r0, self.next_generation, self.backward, self.critical_r0) if e is not None]
        formulas += [invasion.number for invasion in self.invasion]
        return self._work.setting.levels | self._work.names.used(formulas)

    @property
    def r0(self) -> sp.Expr | None:
        routes = self._work.routes
        return None if routes is None or self._work.names.formulas[routes.symbol].has(largest_root) else routes.symbol

    @property
    def next_generation(self) -> sp.ImmutableMatrix | None:
        return self._work.routes and sp.ImmutableMatrix(self._work.names.shown(self._work.routes.matrix))

    @property
    def forces(self) -> Formulas:
        return dict(self._work.form.forces)

    @property
    def complete(self) -> bool:
        return self._work.families is not None

    @cached_property
    def endemic(self) -> tuple[Endemic, ...]:
        names, reduction, found = self._work.names, self._work.reduction, []
        shortest = cache(names.shortest)

        def brief(product: sp.Expr) -> sp.Expr:
            powers = (part.as_base_exp() for part in sp.Mul.make_args(product))
            return names.shown(
                sp.Mul(*((shortest(b) if b.is_Add and 8 < length(b) < 200 else b) ** k for b, k in powers))
            )

        for family in self._work.families or ():
            point = family.point if reduction is None else reduction.point
            point = {
                x: brief(value).xreplace({q: brief(e) for q, e in family.forces.items()}) for x, value in point.items()
            }
            found.append(
                Endemic(family.variable, tuple(map(names.shown, family.coefficients)), point, family, self._work)
            )
        return tuple(found)

    @property
    def backward(self) -> sp.Expr | None:
        return self._shown(self._work.backward)

    @property
    def critical_r0(self) -> sp.Expr | None:
        return self._shown(self._work.critical)

    @property
    def is_backward(self) -> bool | None:
        """Whether it is so at the model's values, as `varying` takes R0 through 1. None if that was not decided."""
        work, condition = self._work, self._work.backward
        names, values = work.names, work.names.model.values
        others = {p: value for p, value in values.items() if p != self.varying}
        if not condition or not all(v > 0 and (v < 1 or p not in names.model.fractions) for p, v in others.items()):
            return None
        if condition.is_number:
            return bool(condition > 0)
        if self.varying is None or work.gap is None:
            return None  # the condition holds where R0 = 1, and it matters which rate is moved to get there
        # 1 - R0 must change its sign in the range of that parameter.
        gap = names.written_out(work.gap.rates).xreplace(others)
        if gap.free_symbols == {self.varying} and work.notation.sign(gap) is not None:
            return None
        value = names.written_out(condition).xreplace(values)
        side = sign_at(value, {}) if value.is_number else None
        return side == 1 if side else None

    @cached_property
    def elasticities(self) -> Formulas:
        """Those of R0. For groups they use weights w11, w12, ..., which `written_out` removes."""
        names, routes = self._work.names, self._work.routes
        found = chain_rule.elasticities(names, routes) if routes else {}
        return {p: names.shown(e) for p, e in found.items() if p not in self._work.setting.levels}

    @cached_property
    def _at_rest(self) -> Spectrum | None:
        work = self._work
        return linear_stability.infection_free(work.names, work.routes, work.setting.laws) if work.routes else None

    @cached_property
    def _at_endemic(self) -> Spectrum:
        work = self._work
        return linear_stability.endemic(work.names, work.form, work.setting.laws, work.reduction, work.gap)

    @cached_property
    def _centre(self) -> Centre | None:
        return self._work.centre or self._work.centre_manifold()

    @cached_property
    def _by_slope(self) -> bool:
        """Whether det(-J) at an endemic equilibrium is proved to have the sign of the polynomial's slope there."""
        work = self._work
        if work.reduction is None or len(self.endemic) != 1:
            return False
        return linear_stability.follows_slope(work.form, work.setting.laws, work.reduction, self.endemic[0]._family)

    @cached_property
    def _stable(self) -> str:
        """Which endemic equilibria are proved to be stable: "always", where the polynomial is "rising", or ""."""
        if not (unproved := [block for block in self._at_endemic.blocks if not block.proved]):
            return "always"
        return "rising" if len(unproved) == 1 and unproved[0].but_for_last and self._by_slope else ""

    def part(self, name: str, *, alone: bool = True) -> Shown:
        """One of "r0", "elasticities", "endemic", "direction" and "stability".

        Unless it stands `alone`, it does not define again what the parts on R0 and the endemic equilibria have.
        """
        if name not in writing.PARTS:
            raise unknown("part", str(name), writing.PARTS)
        return writing.Part(self, name, alone)

    def _describe(self, page: Page) -> None:
        writing.describe(self, page)
