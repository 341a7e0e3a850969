"""The likelihood from its definition, sharing nothing with the provers or the verifier."""

from fractions import Fraction

import numpy as np
from flint import arb, arb_mat, fmpq
from scipy.optimize import minimize

from pyvarcomp.design import Design, Floats
from pyvarcomp.numerics.precision import precision

BITS = 600


def exact_values(column: Floats) -> list[Fraction]:
    values = column.tolist()
    short = [f"{value:.15g}" for value in values]
    return list(map(Fraction, short if list(map(float, short)) == values else values))


def square_roots(design: Design, theta: Floats) -> list[Floats]:
    """Each term's Λ, for theta or for a stack of them."""
    theta, roots, used = np.asarray(theta, float), [], 0
    for term in design.terms:
        size = len(term.columns)
        columns, rows = np.triu_indices(size)
        roots.append(np.zeros((*theta.shape[:-1], size, size)))
        roots[-1][..., rows, columns] = theta[..., used : (used := used + len(rows))]
    return roots


class Dense:
    """The N × N covariance matrix, in balls of 600 bits."""

    def __init__(self, design: Design) -> None:
        self.design, rows = design, len(design.response)
        with precision(BITS):
            self.fixed = _balls(design.fixed)
            self.response = _balls(design.response[:, None])
            if design.offset is not None:
                self.response -= _balls(design.offset[:, None])
            self.slopes = [_balls(term.values) for term in design.terms]
            weights = np.ones(rows) if design.weights is None else design.weights
            self.noise = [1 / weight for weight in _balls(weights[:, None]).entries()]

    def at_theta(self, theta: Floats, own: tuple[list[float], float] | None = None) -> float:
        with precision(BITS):
            roots = [arb_mat(root.tolist()) for root in square_roots(self.design, theta)]
            return float(self.at([root * root.transpose() for root in roots], own))

    def at(self, covariances: list, own: tuple[list[float], float] | None = None) -> arb:
        """−2 log-likelihood at each term's Γ, with β and ω at their best, or at `own`."""
        design, x, y = self.design, self.fixed, self.response
        with precision(BITS):
            v = arb_mat(len(self.noise), len(self.noise))
            for i, noise in enumerate(self.noise):
                v[i, i] = noise
            for term, z, gamma in zip(design.terms, self.slopes, covariances, strict=True):
                shared = z * arb_mat(gamma) * z.transpose()
                for i, j in np.argwhere(np.equal.outer(term.codes, term.codes)).tolist():
                    v[i, j] += shared[i, j]
            both = arb_mat([a + b for a, b in zip(x.tolist(), y.tolist(), strict=True)])
            products = both.transpose() * v.solve(both, algorithm="lu")
            size = x.ncols()
            information = arb_mat(
                size, size, [products[i, j] for i in range(size) for j in range(size)]
            ).det()
            freedom = y.nrows() - design.reml * size
            variance = products.det() / information / freedom
            spread = v.det().log() + design.reml * information.log()
            if own:
                weights = arb_mat([[-effect] for effect in own[0]] + [[1]])
                squares = (weights.transpose() * products * weights)[0, 0]
                return spread + freedom * (2 * arb.pi() * own[1]).log() + squares / own[1]
            return spread + freedom * (1 + (2 * arb.pi() * variance).log())


def _balls(matrix: Floats) -> arb_mat:
    columns = [exact_values(column) for column in matrix.T]
    entries = [fmpq(c[i].numerator, c[i].denominator) for i in range(len(matrix)) for c in columns]
    return arb_mat(*matrix.shape, entries)


def many_start_search(design: Design, seed: int, starts: int = 4) -> list[Floats]:
    """Thetas at local minima, by L-BFGS-B on a penalised QR factorisation from the best of 200."""
    root_weights = np.sqrt(
        np.ones(len(design.response)) if design.weights is None else design.weights
    )[:, None]
    y = design.response - (0 if design.offset is None else design.offset)
    data = np.linalg.qr(
        np.column_stack([design.fixed, y / np.abs(y).max(initial=1e-300)]) * root_weights
    )[0]
    bases, blocks = [], []
    for term in design.terms:
        upper = np.linalg.qr(term.values * root_weights / np.sqrt(term.levels))[1]
        bases.append(np.linalg.pinv(upper, rcond=1e-300))
        indicator = np.eye(term.levels)[term.codes]
        blocks.append(indicator[:, :, None] * (term.values @ bases[-1] * root_weights)[:, None])
    rows, random = len(y), sum(block[0].size for block in blocks)
    freedom = rows - design.reml * design.fixed.shape[1]

    def criteria(points: Floats) -> Floats:
        roots = square_roots(design, np.sinh(points))
        columns = [
            (b[None] @ root[:, None]).reshape(len(points), rows, -1)
            for b, root in zip(blocks, roots, strict=True)
        ]
        stacked = np.zeros((len(points), rows + random, random + data.shape[1]))
        stacked[:, :rows, :random], stacked[:, :rows, random:] = np.dstack(columns), data
        stacked[:, rows:, :random] = np.eye(random)
        logs = 2 * np.log(
            np.abs(np.diagonal(np.linalg.qr(stacked, "r"), axis1=1, axis2=2)) + 1e-300
        )
        return logs[:, : -1 if design.reml else random].sum(axis=1) + freedom * logs[:, -1]

    size = sum(len(t.columns) * (len(t.columns) + 1) // 2 for t in design.terms)
    stencil = 1e-5 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def with_gradient(point: Floats) -> tuple[float, Floats]:
        values = criteria(point + stencil)
        return values[0], (values[1 : size + 1] - values[size + 1 :]) / 2e-5

    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (200, size)) * rng.choice([1, 3, 7, 14], (200, 1))
    ranked = points[np.argsort(criteria(points))]
    found = []
    for start in ranked[[0, *rng.choice(np.arange(1, 120), starts - 1, replace=False)]]:
        limits, options = [(-20, 20)] * size, {"ftol": 1e-13, "gtol": 1e-7, "maxfun": 60}
        best = minimize(
            with_gradient, start, jac=True, method="L-BFGS-B", bounds=limits, options=options
        )
        pairs = zip(bases, square_roots(design, np.sinh(best.x)), strict=True)
        uppers = [np.linalg.qr((basis @ root).T)[1] for basis, root in pairs]
        found.append(np.concatenate([upper[np.triu_indices(len(upper))] for upper in uppers]))
    return found
