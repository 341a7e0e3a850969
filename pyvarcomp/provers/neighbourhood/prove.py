"""Choose coordinates, multipliers and a radius in floats, and then prove the neighbourhood."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import sub

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import Balls, inverse, middle, solved, spectral_bound
from pyvarcomp.numerics.ball_arrays import transposed as t
from pyvarcomp.provers.local.derivatives import Derivatives, Expansion
from pyvarcomp.provers.local.gram import Gram
from pyvarcomp.provers.local.newton import Point
from pyvarcomp.provers.local.projection import Projection, is_below
from pyvarcomp.provers.neighbourhood.bound import drop_and_reach, quadratic_below, tilted

MAX_DROP = 1e-7
_RADII = np.r_[0.001, 0.002, 0.005, np.arange(1, 60) / 100]


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The Γ with −radius ⪯ B⁻¹(Γ − Γ₀)B⁻ᵀ ⪯ radius in each term. Γ is whitened."""

    roots: list[NDArray]  # Γ₀ = root·root′
    bases: list[NDArray]  # B
    multipliers: list[NDArray]  # square roots of them
    radius: float
    drop: float  # nowhere in it is the criterion lower than at Γ₀ by more than this
    reach: float  # its points that are as good as Γ₀ lie within this smaller radius
    tilts: Sequence[NDArray] = ()  # whitened Λ; all of this then holds only where Σ ⟨Λ, Γ⟩ ≥ 0

    @property
    def factor(self) -> float:
        """The region holds every Γ between (1 − factor)·Γ₀ and (1 + factor)·Γ₀."""
        largest = max(1.0, *map(spectral_bound, centres_in(self.bases, self.roots)))
        return float((Balls.exact(self.radius) / largest).lower)

    def offset(self, term: int, gamma: Balls) -> Balls:
        """δ in the region's coordinates. Γ may have leading axes."""
        back, root = inverse(Balls.exact(self.bases[term])), self.roots[term]
        return back @ (gamma - Balls.exact(root) @ root.T) @ t(back)


def centres_in(bases: Sequence[NDArray], roots: Sequence[NDArray]) -> list[Balls]:
    """B⁻¹Γ₀B⁻ᵀ."""
    return [root @ t(root) for root in map(solved, bases, roots)]


def neighbourhood_of(
    gram: Gram, point: Point, tilts: Sequence[NDArray] = ()
) -> Neighbourhood | None:
    """None unless the point is, to within rounding, a strict local minimum."""
    if not (bases := _bases(gram.rough, point)):
        return None
    gram, gammas = gram.in_bases(bases), centres_in(bases, point.roots)
    if not is_below(gram, gammas, [np.ones(term.levels) for term in gram.shape.model.terms]):
        return None
    derivatives = Derivatives(gram, gammas)
    turned = [
        basis.T @ Balls.exact(tilt) @ basis for basis, tilt in zip(bases, tilts, strict=False)
    ]
    gradients = list(map(sub, derivatives.gradients, turned)) or derivatives.gradients
    pairs = zip(gradients, gammas, strict=True)
    multipliers = [_multiplier(gradient.mid, gamma.mid) for gradient, gamma in pairs]
    radius = _radius(derivatives.expansion, gammas, multipliers)
    if radius is None:
        return None
    quadratic = quadratic_below(derivatives.expansion, gammas, multipliers, Balls.exact([[radius]]))
    found = drop_and_reach(tilted(quadratic, gammas, turned) if tilts else quadratic)
    if not (found and found[0] <= MAX_DROP):
        return None
    return Neighbourhood(point.roots, bases, multipliers, radius, *found, tilts)


def _bases(gram: Gram, point: Point) -> list[NDArray] | None:
    """Make each term's mean block of M a multiple of I, and M's largest eigenvalue nearly 1."""
    shape, bases = gram.shape, []
    for a, blocks in enumerate(point.derivatives.blocks):
        if a == shape.lead:  # `is_below` takes its blocks before anything is projected out
            blocks = point.derivatives.for_determinant.lead_factors[0]
        if not np.isfinite(blocks).all():
            return None
        values, vectors = np.linalg.eigh(blocks.mean(axis=0))
        if not values[0] > 1e-13 * values[-1] > 0:
            return None
        basis = vectors / np.sqrt(values)
        largest = np.linalg.eigvalsh(basis.T @ blocks @ basis)[:, -1].max()
        bases.append(point.turns[a] @ basis / np.sqrt(largest))
    if not shape.spans:
        return [bases[0] * 0.998]
    gammas = [centre.mid for centre in centres_in(bases, point.roots)]
    gram, best = gram.in_bases(bases), (np.inf, 1.0, 1.0)
    assert shape.lead is not None
    for size in (1.02, 1.15, 1.4, 2.0, 4.0):
        if size < best[0]:
            lead = gammas[shape.lead] - np.eye(shape.lead_size[1]) / size
            rest = Projection(gram, gammas, not shape.model.reml, lead).rest[:-1, :-1]
            others = 1.005 * np.linalg.eigvalsh(rest)[-1] if np.isfinite(rest).all() else np.inf
            best = min(best, (max(size, others), size, others))
    return [basis / np.sqrt(best[1 if a == shape.lead else 2]) for a, basis in enumerate(bases)]


def _multiplier(gradient: NDArray, gamma: NDArray) -> NDArray:
    """A square root of the gradient's positive part on Γ₀'s null space."""
    values, vectors = np.linalg.eigh(gamma)
    null = vectors * (values < 1e-12)
    values, vectors = np.linalg.eigh(null.T @ np.nan_to_num(gradient) @ null)
    return null @ vectors * np.sqrt(np.maximum(values, 0))


def _radius(expansion: Expansion, gammas: list[Balls], multipliers: list[NDArray]) -> float | None:
    """The largest at which the form keeps a little of its curvature."""
    rough, centres = Expansion._make(map(middle, expansion)), [gamma.mid for gamma in gammas]
    forms = quadratic_below(rough, centres, multipliers, _RADII[:, None, None]).form
    least = np.linalg.eigvalsh(np.nan_to_num(forms))[:, 0]
    fitting = _RADII[least > max(0.01 * least.max(), 1e-9)]
    return float(fitting[-1]) if len(fitting) else None
