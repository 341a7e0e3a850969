"""The random terms and the parameters of nlme and glmmTMB, from `block_parts` in programs.R."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyvarcomp.design import Fit, Floats, RandomTerm
from pyvarcomp.errors import DataError
from pyvarcomp.exact.covariance import squared, theta_from_covariances
from pyvarcomp.numerics.precision import rational
from pyvarcomp.sources.r.buffers import Parts, floats, numbers
from pyvarcomp.sources.r.codings import CODINGS

UNCHECKED = (
    "The fit's variances are so large, or its correlations so near ±1, that its program's own "
    "log-likelihood is unreliable; it was not compared with ours."
)
_MOST_ERROR = 1e-2  # in the program's own criterion, for a comparison to mean anything


def random_terms(parts: Parts) -> tuple[RandomTerm, ...]:
    return tuple(
        RandomTerm(
            term["name"],
            term["factor"],
            tuple(term["columns"]),
            numbers(term["codes"], np.int32) - 1,
            numbers(term["values"]).reshape(len(term["columns"]), -1).T,
        )
        for term in parts["terms"]
    )


@dataclass(frozen=True)
class _Parameters:
    """All that the program optimises, in its order.

    nlme has each Γ. glmmTMB has the fixed effects under ML, then log(ω)/power, then each ωΓ.
    """

    program: str
    codings: tuple[str, ...]  # by term
    widths: tuple[int, ...]
    order: tuple[int, ...]  # the terms, as the program has them
    effects: int
    power: float | None

    def encode(self, point: Fit) -> list[float]:
        values, scale = list((point.fixed_effects or ())[: self.effects]), 1.0
        if self.power and point.residual_variance:
            scale = point.residual_variance
            values.append(math.log(scale) / self.power)
        for term in self.order:
            gamma, root = (point.covariances or ())[term], np.zeros((self.widths[term],) * 2)
            root.T[np.triu_indices(len(root))] = theta_from_covariances([gamma])
            if not _can_invert(self.codings[term], root):
                return [math.nan]
            with np.errstate(all="ignore"):
                values += CODINGS[self.codings[term]].parameters(math.sqrt(scale) * root).tolist()
        return values

    def decode(self, values: Sequence[float]) -> Fit:
        effects, first = tuple(values[: self.effects]), self.effects + bool(self.power)
        scale = math.exp(self.power * values[self.effects]) if self.power else None
        roots = {}
        for term in self.order:
            last = first + math.comb(self.widths[term] + 1, 2)
            roots[term], first = _root(self.codings[term], np.array(values[first:last])), last
        ordered = [roots[term] for term in sorted(roots)]
        return _at(Fit(self.program, (), scale, fixed_effects=effects or None), ordered, scale)


def with_covariances(reported: Fit, parts: Parts) -> Fit:
    terms, power = parts["terms"], next(iter(floats(parts["dispersion_power"])), None)
    places = [numbers(term["place"], np.int32).item() for term in terms]
    roots = [_root(term["coding"], numbers(term["parameters"])) for term in terms]
    coding = _Parameters(
        program=reported.program,
        codings=tuple(term["coding"] for term in terms),
        widths=tuple(map(len, roots)),
        order=tuple(np.argsort(places).tolist()),
        effects=len(parts["fixed_names"]) if power and not parts["reml"] else 0,
        power=power,
    )
    fit = _at(replace(reported, start_coding=coding), roots, power and reported.residual_variance)
    levels = [int(numbers(term["codes"], np.int32).max()) for term in terms]
    error = sum(map(_inversion_error, coding.codings, roots, levels))
    if power:
        error += sum(map(_mode_error, roots, levels))
    if not error <= _MOST_ERROR:
        return replace(fit, reported_criterion=None)
    if not power:
        return replace(fit, reported_error=error)
    scale, *effects = floats(parts["best_seen"])
    seen = Fit(fit.program, (), scale, fixed_effects=tuple(effects[: coding.effects]) or None)
    return replace(fit, reported_error=error, reported_at=_at(seen, roots, scale))


def _root(coding: str, parameters: Floats) -> Floats:
    with np.errstate(all="ignore"):
        if (
            np.isfinite(parameters).all()
            and np.isfinite(root := CODINGS[coding].root(parameters)).all()
        ):
            return root
    raise DataError(
        "this fit has a missing or infinite variance, so it cannot be judged; "
        "certify its formula and data instead"
    )


def _at(fit: Fit, roots: list[Floats], scale: float | None) -> Fit:
    """The roots are those of scale·Γ."""
    covariances = tuple(squared(root) / rational(scale or 1.0) for root in roots)
    return replace(fit, theta=tuple(theta_from_covariances(covariances)), covariances=covariances)


def _inversion_error(coding: str, root: Floats, levels: int) -> float:
    """What a program in doubles loses by inverting a block, once for each level."""
    # Some invert the correlations, the others a square root. pdSymm's mixes the columns' scales.
    condition = float(np.linalg.cond(root)) if coding == "pdSymm" else _condition(root)
    return 2.0**-48 * levels * min(condition, 1e100) ** (1 + (coding in ("us", "pdNatural")))


def _mode_error(root: Floats, levels: int) -> float:
    """TMB ends its search for the modes at a gradient g of 1e-8, which costs about g′Gg a level."""
    with np.errstate(over="ignore"):
        return 1e-16 * levels * float(np.square(root).sum())


def _can_invert(coding: str, root: Floats) -> bool:
    """Beyond this, nlme's qr() reorders a start's columns, and glmmTMB drifts from it or fails."""
    return _condition(root) < 3e6 and _inversion_error(coding, root, 1) < _MOST_ERROR


def _condition(root: Floats) -> float:
    """With each row scaled to about 1, as for the square root of the correlations."""
    lengths = abs(root).max(axis=1)
    if len(root) == 1:
        return 1.0
    return float(np.linalg.cond(root / lengths[:, None])) if lengths.all() else math.inf
