"""A lower bound on r² over a box, as a sum of functions of one ratio each.

r² is the least of |y − Xβ − Zb|² + Σ |b_a|²/t_a. At a *corner* beyond the box, 1/t is u. The rest
of the penalty, (1/t − u)|b_a|², is at least that on a few orthonormal directions S in each term.
With T = t/(1 − ut), and z²/T ≥ 2vz − Tv², for every v

    r² ≥ r²(corner) + 2v′S′b − v′S′WSv − Σ Tv²,

where b and W are the solution and the inverse at the corner. Poles w with diag(w) ⪰ S′WS, and a
tangent to the difference, part the directions: r² ≥ constant + Σ g²/(w + T).
"""

from typing import NamedTuple

import numpy as np
from flint import fmpq_mat
from scipy.linalg import lapack

from pyvarcomp.design import Floats
from pyvarcomp.numerics.precision import as_doubles
from pyvarcomp.provers.separable.factors import cholesky, eliminate, rounding, with_diagonal
from pyvarcomp.provers.separable.gram import Gauge, Gram

_DIGITS = 1000  # directions are listed as whole numbers up to this


class Parted(NamedTuple):
    """One row for each tangent."""

    constants: Floats
    squares: Floats  # g²


class Residual:
    """The model at a corner, reduced to some directions."""

    def __init__(
        self,
        gram: Gram,
        centre: tuple[Floats, Floats],
        precisions: Floats,
        gauge: Gauge,
        scores: Floats,
    ) -> None:
        self.gram, self.precisions, self.gauge = gram, precisions, gauge
        self._kept = np.setdiff1d(np.arange(len(gram.matrix) - 1), gauge.dropped)
        self._penalty = np.concatenate([precisions[gram.term_of], np.zeros(len(gram.fixed))])
        self._matrix = with_diagonal(
            gram.matrix[np.ix_(self._kept, self._kept)], self._penalty[self._kept]
        )
        self.directions = self._chosen(scores)
        counts = [len(listed) for listed in self.directions]
        self.term_of = np.repeat(np.arange(len(counts)), counts)
        reduced = self._reduced(*centre)
        self.least, self.effects, self.inverse = reduced[0, 0], reduced[0, 1:], -reduced[1:, 1:]

    def _chosen(self, scores: Floats) -> list[list[list[int]]]:
        """Each term's scores, split by how well the design determines their components."""
        gram = self.gram
        root = np.zeros((len(self._kept), len(self._penalty)), order="F")  # W = root′·root
        root[:, self._kept] = lapack.dtrtri(cholesky(self._matrix.copy()), True, overwrite_c=True)[
            0
        ]
        chosen = []
        for term, precision in enumerate(self.precisions):
            columns, listed = gram.columns(term), []
            own = root[:, columns]
            if (normals := self.gauge.normals.get(term)) is None:
                values, vectors = np.linalg.eigh(own.T @ own)
            else:
                basis = np.linalg.svd(as_doubles(normals))[2][normals.nrows() :].T
                values, vectors = np.linalg.eigh(basis.T @ (own.T @ own) @ basis)
                vectors = basis @ vectors
            if len(values):
                information = np.log(np.maximum(1 / np.abs(values) - precision, precision / 100))
                classes = np.rint((information - np.median(information)) / 1.1).clip(-6, 6)
                for members in classes == np.unique(classes)[:, None]:
                    part = vectors[:, members] @ (scores[columns] @ vectors[:, members])
                    if (size := np.abs(part).max()) > 1e-9 * np.abs(scores[columns]).max():
                        listed.append(np.rint(part / size * _DIGITS).astype(int).tolist())
            chosen.append(listed)
        return chosen

    def _reduced(self, effects: Floats, column: Floats) -> Floats:
        """A matrix below [[r², b′S], [S′b, −S′WS]], from the departures of b from `effects`."""
        directions, doubts = self._orthonormal()
        kept, count, pull = self._kept, len(self._kept), self._penalty * effects
        level, size = rounding(len(effects)), count + 1 + directions.shape[1]
        border, errors = np.zeros((size, size - count)), np.zeros((size, size))
        border[:count] = np.column_stack([pull - column[:-1], directions])[kept]
        border[count:, 0] = border[count] = np.append(
            column[-1] + pull @ effects, effects @ directions
        )
        errors[:count, count:] = np.column_stack(
            [rounding(0) * (abs(pull) + abs(column[:-1])), doubts]
        )[kept]
        errors[count, count] = level * border[count, 0]
        errors[count, count + 1 :] = abs(effects) @ (doubts + level * abs(directions))
        matrix = np.block([[self._matrix, border[:count]], [border.T]])
        return eliminate(matrix, count, -1, errors + errors.T).rest

    def _orthonormal(self) -> tuple[Floats, Floats]:
        """S with ‖S‖ ≤ 1, exactly orthogonal to the gauge's relations; and its entries' errors."""
        directions, doubts = np.zeros((2, len(self._penalty), len(self.term_of)))
        for term, listed in enumerate(self.directions):
            if not listed:
                continue
            rows = np.array(listed, float)
            if (normals := self.gauge.normals.get(term)) is not None:
                exact, square = fmpq_mat(listed), normals * normals.transpose()
                rows = as_doubles(
                    exact - square.solve(normals * exact.transpose()).transpose() * normals
                )
            mixing = np.linalg.inv(np.linalg.cholesky(rows @ rows.T))
            mixed, errors = mixing @ rows, rounding(len(rows)) * (abs(mixing) @ abs(rows))
            excess = abs(mixed @ mixed.T - np.eye(len(rows))).sum(axis=1).max()
            shrink = 1 + excess + 4 * errors.sum() + len(rows) * rounding(4 * rows.shape[1])
            block = np.ix_(self.gram.columns(term), self.term_of == term)
            directions[block], doubts[block] = mixed.T / shrink, 2 * errors.T
        return directions, doubts

    def poles(self, ranges: Floats) -> Floats:
        """w with diag(w) ⪰ S′WS, least where v has the widest range. Raises if that is unproved."""
        own = self.inverse.diagonal()
        across = self.inverse - np.diag(own)
        extra = np.abs(across) @ ranges / ranges + 1e-14 * own
        extra *= np.linalg.eigvalsh(across / np.sqrt(np.outer(extra, extra))).max(initial=0)
        poles = 1.0001 * own + 1.01 * extra
        eliminate(np.diag(poles) - self.inverse, len(poles), -1)
        return poles

    def parted(self, poles: Floats, tangents: Floats) -> Parted:
        """For E = diag(w) − S′WS ⪰ 0 and each row v₀, v′Ev ≥ 2v′Ev₀ − v₀′Ev₀."""
        excess, level = np.diag(poles) - self.inverse, rounding(2 * len(poles))
        pulls, doubts = tangents @ excess, np.abs(tangents) @ np.abs(excess)
        slopes = np.abs(self.effects + pulls) - level * (np.abs(self.effects) + doubts)
        errors = level * (self.least + (np.abs(tangents) * doubts).sum(axis=1))
        constants = self.least - (tangents * pulls).sum(axis=1) - errors
        return Parted(constants, np.maximum(slopes, 0) ** 2)
