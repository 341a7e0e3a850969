"""The model and the statistics, as the file states them."""

import re
from collections.abc import Callable
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

from flint import arb, fmpq_mat, fmpz_mat

from pyvarcomp.verifier.claims import (
    double,
    exact,
    factor_semidefinite,
    require,
    square_matrix,
    well_formed,
    whole,
)
from pyvarcomp.verifier.data_basis import Whitened
from pyvarcomp.verifier.fields import Fields
from pyvarcomp.verifier.rationals import fixed_block

MAX_ROWS, MAX_FIXED, MAX_TERMS, MAX_RANDOM = 10**9, 1000, 200, 2 * 10**6
SQUARES = "sse", "ssab", "ssa", "ssb"
DEGREES = "degree", "generic_degree", "sign_changes"
POINTS = "critical_points", "boundary", "tied"
POINT_FIELDS = "kind", "is_global", "criterion.lower", "criterion.upper"
INTERCEPT = "(Intercept)"
_INTEGERS = re.compile(r"-?[0-9]{1,600}(?:,-?[0-9]{1,600})*")


class Problem:
    def __init__(self, document: dict[str, Any]) -> None:
        self.document, self.evidence = document, document["evidence"]
        self.fields = Fields()
        # Is Σ ⟨Λ, Γ⟩ ≥ 0 at every Γ that matters? Only a ridge's narrower model leaves any out.
        self.allows_tilts: Callable[[dict[int, fmpq_mat]], bool] = lambda tilts: False
        self.regions: dict[str, Any] = {}  # the neighbourhoods verified so far, by their key
        self.model, self.statistics = model, statistics = document["model"], document["statistics"]
        for key in ("formula", "reml", "notes"):
            require(document[key] == model[key], f"`{key}` differs from the model's")
        well_formed(type(model["reml"]) is bool, "reml")
        self.reml = model["reml"]
        self.fields.checked("reml", "model.reml")
        self.fixed = whole(len(model["fixed_names"]), 0, MAX_FIXED, "the fixed effects")
        self.rows = whole(model["rows"], 1 + self.reml * self.fixed, MAX_ROWS, "the rows")
        self.nu = self.rows - self.reml * self.fixed
        whole(len(model["terms"]), 1, MAX_TERMS, "the terms")
        self.widths = [
            whole(len(t["columns"]), 1, MAX_FIXED, "a term's columns") for t in model["terms"]
        ]
        self.levels = [whole(t["levels"], 1, self.rows, "a term's levels") for t in model["terms"]]
        kind = "two-way" if document["method"] == "two-way" else "cross-products"
        require(statistics["kind"] == kind, "the method of proof does not suit the statistics")
        self.log_weights = [double(bound) for bound in statistics.get("log_weights", (0, 0))]
        require(self.log_weights[0] <= self.log_weights[1], "the weights' bounds are reversed")
        is_weighted = model["weighted"] is True and kind == "cross-products"
        require(is_weighted or self.log_weights == [0, 0], "an unweighted model has weights")
        well_formed(all(isinstance(text, str) for text in self._texts()), "a name is not text")
        self.bits = 256
        if kind == "cross-products":
            self._read_cross_products()
            self.fields.checked("model.terms[].levels")
        else:
            self.bits += 8 * max(exact(statistics[name]).height_bits() for name in SQUARES)

    @cached_property
    def whitened(self) -> Whitened:
        return Whitened(self.data, self.groups)

    def _texts(self) -> list[Any]:
        model = self.model
        names = [name for term in model["terms"] for name in (term["name"], *term["columns"])]
        names += [*(term["factor"] for term in model["terms"]), *model["notes"]]
        return [model["formula"], model["weights_name"] or "", *model["fixed_names"], *names]

    def optimum(self) -> list[fmpq_mat]:
        return self.covariances(self.evidence["optimum"], "a covariance at the optimum")

    def covariances(self, listed: list[Any], what: str) -> list[fmpq_mat]:
        """Γ for each term."""
        covariances = [square_matrix(*pair) for pair in zip(listed, self.widths, strict=True)]
        for gamma in covariances:
            factor_semidefinite(gamma, what)
        return covariances

    def require_unclaimed(self, *keys: str) -> None:
        for key in keys:
            require(self.document[key] in (None, False, []), f"this proof shows nothing of `{key}`")
        self.fields.checked(*keys)

    def _read_cross_products(self) -> None:
        statistics, width = self.statistics, self.fixed + 1
        sizes = [k * levels for k, levels in zip(self.widths, self.levels, strict=True)]
        whole(sum(sizes), 1, MAX_RANDOM, "the random effects")
        self.data = _matrix(statistics["data"], width, width)
        require(self.data == self.data.transpose(), "the cross-products are not symmetric")
        # A row for each level and column of a term, in that order.
        self.groups = [
            _matrix(b, size, width) for b, size in zip(statistics["groups"], sizes, strict=True)
        ]
        pairs = list(combinations_with_replacement(range(len(sizes)), 2))
        well_formed(
            [tuple(block["terms"]) for block in statistics["overlaps"]] == pairs, "overlaps"
        )
        self.overlaps = {}
        for (a, b), block in zip(pairs, statistics["overlaps"], strict=True):
            levels = [
                (
                    whole(i, 0, self.levels[a] - 1, "a level"),
                    whole(j, 0, self.levels[b] - 1, "a level"),
                )
                for i, j in zip(*block["levels"], strict=True)
            ]
            is_diagonal = a != b or levels == [(i, i) for i in range(self.levels[a])]
            well_formed(is_diagonal and len(set(levels)) == len(levels), "the pairs of levels")
            self.overlaps[a, b] = (
                levels,
                _matrix(block, len(levels), self.widths[a] * self.widths[b]),
            )
        # Enough for cancellation in the data, and to tell the ends of each root's interval apart.
        ends = [end for point in self.document["critical_points"] for end in point["interval"]]
        self.bits += 4 * max(entry.height_bits() for entry in self.data.entries())
        self.bits += 2 * max((exact(end).height_bits() for end in ends), default=0)

    def fits_exactly(self) -> bool:
        """Is y in the span of X? Then r² = 0 everywhere."""
        return bool(self.data.rank() == fixed_block(self.data).rank())

    def criterion(self, determinant: arb, residual: arb) -> arb:
        """d = D + ν log r² + ν(1 + log(2π/ν)). Here and in D, −Σ log w is left out."""
        return determinant + self.nu * (residual.log() + 1 + (2 * arb.pi() / self.nu).log())

    def floor(self, lower: Any) -> arb:
        """What a claimed lower bound says of `criterion`, wherever Σ log w lies in its bounds."""
        return arb(double(lower)) + self.log_weights[1]

    def ceiling(self, upper: Any) -> arb:
        return arb(double(upper)) + self.log_weights[0]

    def require_enclosed(self, value: arb, bounds: dict[str, Any], what: str) -> None:
        require(self.floor(bounds["lower"]) <= value, f"the lower bound on {what} is too high")
        require(self.ceiling(bounds["upper"]) >= value, f"the upper bound on {what} is too low")


def _matrix(block: dict[str, Any], rows: int, columns: int) -> fmpq_mat:
    well_formed(
        len(block["numerators"]) == rows * columns, "a block of statistics has the wrong size"
    )
    texts = block["numerators"]
    if _INTEGERS.fullmatch(",".join(texts)):  # as they are saved, and quicker to read
        numerators = fmpq_mat(fmpz_mat(rows, columns, list(map(int, texts))))
    else:
        numerators = fmpq_mat(rows, columns, list(map(exact, texts)))
    return numerators / exact(block["denominator"])
