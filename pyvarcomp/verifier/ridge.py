"""A ridge: the lower bound is that of a narrower model, which has every covariance of ours.

Terms on one factor are put side by side, and their levels into classes. If the listed columns span
the others in the same way T at every level of a class, then there Z·Γ·Z′ = Z̃·(TΓT′)·Z̃′. Under REML
that need only hold on the complement of X.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

from flint import fmpq, fmpq_mat

from pyvarcomp.verifier.cells import Cells
from pyvarcomp.verifier.claims import is_semidefinite, require, whole
from pyvarcomp.verifier.point import Kind
from pyvarcomp.verifier.problem import DEGREES, POINTS, Problem
from pyvarcomp.verifier.rationals import fixed_block

Column = tuple[int, int]  # a term, and one of its columns
_WITH_CRITICAL_POINTS = {"rank", "polynomial", "balls", "two-way"}


class _Class(NamedTuple):
    """A term of the narrower model. Its columns are 0 outside its levels."""

    terms: list[int]
    columns: list[Column]
    levels: set[int]


class Ridge(Cells):
    def __init__(self, problem: Problem, kinds: Mapping[str, Callable[[Problem], Kind]]) -> None:
        super().__init__(problem)
        self.kinds = kinds
        self._products = {
            terms: dict(zip(levels, products.tolist(), strict=True))
            for terms, (levels, products) in problem.overlaps.items()
        }

    def check(self) -> tuple[str, list[str]]:
        problem, bundles = self.problem, self.problem.evidence["bundles"]
        problem.require_unclaimed(*DEGREES, *POINTS)
        held = self._check_relations()
        require(held, "no confounding relation shows a ridge")
        require(
            sorted(a for bundle in bundles for a in bundle["terms"])
            == [a for a in range(len(problem.widths)) if a not in held],
            "the narrower model does not have each term once",
        )
        classes = [each for bundle in bundles for each in self._classes(bundle)]
        problem.fields.checked("order", "bases", "narrower", "bundles[].terms", under="evidence")
        problem.fields.checked("columns", "levels", under="evidence.bundles[].classes[]")
        checks = ["Some variances are confounded."]
        if not classes:
            anywhere = self.at([fmpq_mat(k, k) for k in problem.widths], False).criterion
            problem.require_enclosed(anywhere, problem.document["criterion"], "the minimum")
            return "flat", [*checks, "The criterion is the same at every covariance."]
        checks.append(f"A model with {len(classes)} narrower term(s) has all of its covariances.")
        return "flat", checks + self._check_narrower(classes)

    def _classes(self, bundle: dict[str, Any]) -> list[_Class]:
        problem, terms = self.problem, bundle["terms"]
        count = problem.levels[terms[0]]
        require(
            all(problem.levels[a] == count for a in terms)
            and all(i == j for a in terms for b in terms for i, j in self._pairs(a, b)),
            "terms that are put side by side are not on one factor",
        )
        columns = [(a, i) for a in terms for i in range(problem.widths[a])]
        classes, rest = [], set(range(count))
        for listed in bundle["classes"]:
            places = [whole(i, 0, len(columns) - 1, "a column") for i in listed["columns"]]
            levels = set(listed["levels"])
            require(levels <= rest, "a level is in two classes, or is unknown")
            rest -= levels
            self._require_spanning(columns, places, levels)
            classes.append(_Class(terms, [columns[i] for i in places], levels))
        self._require_spanning(columns, [], rest)
        return classes

    def _require_spanning(self, columns: list[Column], places: list[int], levels: set[int]) -> None:
        """Σ Z_j′PZ_j over the levels has a null vector only if each Z_j′PZ_j has it."""
        if levels and len(set(places)) < len(columns):
            total = self._felt(columns, columns, levels)
            part = self._felt([columns[i] for i in places], columns, levels)
            require(part.rank() == total.rank(), "the columns of a class do not span the others")

    def _felt(self, left: list[Column], right: list[Column], levels: set[int]) -> fmpq_mat:
        """Σ Z_j′PZ_j, between these columns."""
        total, shape = fmpq_mat(len(left), len(right)), (len(left), len(right))
        for j in levels:
            total += fmpq_mat(*shape, [self._product(u, j, v, j) for u in left for v in right])
            if self.problem.reml and self.problem.fixed and left:
                first, second = (
                    fmpq_mat([self._sums(u, j)[:-1] for u in s]) for s in (left, right)
                )
                total -= first * self._fixed_inverse * second.transpose()
        return total

    @cached_property
    def _fixed_inverse(self) -> fmpq_mat:
        return fixed_block(self.problem.data).inv()

    def _allows_tilts(self, classes: list[_Class], tilts: dict[int, fmpq_mat]) -> bool:
        """Σ ⟨Λ, TΓT′⟩ is not negative if each of our terms' Σ T′ΛT is semidefinite."""
        pulled = {a: fmpq_mat(k, k) for a, k in enumerate(self.problem.widths)}
        for each, tilt in ((classes[v], tilt) for v, tilt in tilts.items() if any(tilt.entries())):
            own = self._felt(each.columns, each.columns, each.levels)
            require(own.det() != 0, "the columns of a class are dependent")
            for a in each.terms:
                columns = [(a, i) for i in range(self.problem.widths[a])]
                mixing = own.solve(self._felt(each.columns, columns, each.levels))
                pulled[a] += mixing.transpose() * tilt * mixing
        return all(map(is_semidefinite, pulled.values()))

    def _check_narrower(self, classes: list[_Class]) -> list[str]:
        document, listed = self.problem.document, self.problem.evidence["narrower"]
        require(listed is not None, "the narrower model has no proof")
        is_known = listed["method"] in self.kinds.keys() - _WITH_CRITICAL_POINTS
        require(is_known, "the narrower model's method of proof is unknown")
        terms = document["model"]["terms"]
        narrower = [
            terms[each.terms[0]] | {"columns": [terms[a]["columns"][i] for a, i in each.columns]}
            for each in classes
        ]
        inner = {key: value for key, value in document.items() if key != "fit"} | {
            "method": listed["method"],
            "evidence": listed["evidence"],
            "model": document["model"] | {"terms": narrower},
            "statistics": document["statistics"] | self._statistics(classes),
        }
        problem = Problem(inner)
        problem.allows_tilts = partial(self._allows_tilts, classes)
        status, checks = self.kinds[listed["method"]](problem).check()
        require(status != "unbounded", "the narrower model has no lower bound")
        self.problem.fields.adopt(problem.fields, under="evidence.narrower")
        self.problem.fields.checked("method", under="evidence.narrower")
        return checks

    def _statistics(self, classes: list[_Class]) -> dict[str, Any]:
        groups = [
            _block(
                entry * (j in each.levels)
                for j in range(self.problem.levels[each.terms[0]])
                for column in each.columns
                for entry in self._sums(column, j)
            )
            for each in classes
        ]
        overlaps = []
        for (a, left), (b, right) in combinations_with_replacement(enumerate(classes), 2):
            pairs = sorted({p for s in left.terms for t in right.terms for p in self._pairs(s, t)})
            products = (
                self._product(u, i, v, j) * (i in left.levels and j in right.levels)
                for i, j in pairs
                for u in left.columns
                for v in right.columns
            )
            levels = [list(side) for side in zip(*pairs, strict=True)]
            overlaps.append({"terms": [a, b], "levels": levels, **_block(products)})
        return {"groups": groups, "overlaps": overlaps}

    def _pairs(self, a: int, b: int) -> list[tuple[int, int]]:
        return list(self._products[a, b]) if a <= b else [(j, i) for i, j in self._products[b, a]]

    def _sums(self, column: Column, level: int) -> list[fmpq]:
        a, i = column
        groups, row = self.problem.groups[a], level * self.problem.widths[a] + i
        return [groups[row, c] for c in range(self.problem.fixed + 1)]

    def _product(self, u: Column, i: int, v: Column, j: int) -> fmpq:
        if u[0] > v[0]:
            return self._product(v, j, u, i)
        entries = self._products[u[0], v[0]].get((i, j))
        return entries[u[1] * self.problem.widths[v[0]] + v[1]] if entries else fmpq(0)


def _block(entries: Any) -> dict[str, Any]:
    listed = list(entries)
    numerators, denominator = fmpq_mat(1, len(listed), listed).numer_denom()
    return {"denominator": str(denominator), "numerators": list(map(str, numerators.entries()))}
