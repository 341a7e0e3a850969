"""The likelihood and its gradient from the N × N covariance matrix, in floats."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from pyvarcomp.design import Design, Floats


class DenseFloats:
    """Γ is in the coordinates of each term's columns times its basis."""

    def __init__(self, design: Design, bases: Sequence[Floats]) -> None:
        rows = len(design.response)
        root = np.sqrt(np.ones(rows) if design.weights is None else design.weights)[:, None]
        self.data = np.linalg.qr(np.column_stack([design.fixed, design.response]) * root)[0]
        self.slopes = [
            t.values @ basis * root for t, basis in zip(design.terms, bases, strict=True)
        ]
        self.shares = [np.equal.outer(term.codes, term.codes) for term in design.terms]
        self.reml, self.nu = design.reml, rows - design.reml * design.fixed.shape[1]

    def parts(self, gammas: Sequence[Floats]) -> tuple[float, float]:
        """D and r², up to a constant and a factor. By QR, so that large ratios cost few digits."""
        columns = [np.eye(len(self.data))]
        for z, shares, gamma in zip(self.slopes, self.shares, gammas, strict=True):
            values, vectors = np.linalg.eigh(gamma)
            levels = np.unique(shares, axis=0)[:, None, :]
            columns.append((levels * (z @ vectors * np.sqrt(values.clip(0))).T).reshape(-1, len(z)))
        upper = np.linalg.qr(np.vstack(columns), "r")
        pivots = np.linalg.qr(np.linalg.solve(upper.T, self.data), "r").diagonal() ** 2
        spread = np.log(upper.diagonal() ** 2).sum() + self.reml * np.log(pivots[:-1]).sum()
        return spread, pivots[-1]

    def criterion(self, gammas: Sequence[Floats]) -> float:
        spread, residual = self.parts(gammas)
        return spread + self.nu * np.log(residual)

    def local_minima(self, rng: np.random.Generator, starts: int) -> list[list[Floats]]:
        widths = [z.shape[1] for z in self.slopes]
        cuts = np.cumsum([k * k for k in widths])

        def roots_at(point: Floats) -> list[Floats]:
            parts = zip(np.split(np.sinh(point), cuts[:-1]), widths, strict=True)
            return [part.reshape(k, k) for part, k in parts]

        def with_gradient(point: Floats) -> tuple[float, Floats]:
            value, slopes = self._with_gradient(roots_at(point))
            return value, np.concatenate([slope.ravel() for slope in slopes]) * np.cosh(point)

        options, limits = {"maxfun": 70, "ftol": 1e-12}, [(-8, 8)] * cuts[-1]
        points = (rng.normal(size=cuts[-1]) * reach for reach in np.geomspace(0.1, 2.5, starts))
        ends = (
            minimize(with_gradient, point, jac=True, bounds=limits, options=options).x
            for point in points
        )
        return [[root @ root.T for root in roots_at(end)] for end in ends]

    def _with_gradient(self, roots: list[Floats]) -> tuple[float, list[Floats]]:
        x, y = self.data[:, :-1], self.data[:, -1]
        listed = list(zip(self.slopes, self.shares, roots, strict=True))
        v = np.eye(len(y)) + sum((z @ r) @ (z @ r).T * shares for z, shares, r in listed)
        precision = np.linalg.inv(v)
        information = x.T @ precision @ x
        projected = precision - precision @ x @ np.linalg.solve(information, x.T @ precision)
        residual = abs(y @ (u := projected @ y))
        value = np.linalg.slogdet(v)[1] + self.reml * np.linalg.slogdet(information)[1]
        inner = (projected if self.reml else precision) - self.nu * np.outer(u, u) / residual
        slopes = [2 * z.T @ (inner * shares) @ z @ root for z, shares, root in listed]
        return value + self.nu * np.log(residual), slopes
