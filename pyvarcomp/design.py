"""What every source produces: the numbers of a model, and the fit to be judged."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.errors import DataError, FormulaError, UnsupportedModelError

if TYPE_CHECKING:
    from flint import fmpq_mat

Floats = NDArray[np.float64]

MAX_ROWS = 1_000_000_000
MAX_FIXED_COLUMNS = 1_000
MAX_RANDOM_COLUMNS = 2_000_000
MAX_MAGNITUDE = 1e150  # its square, a variance, still fits in a double


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """One `(columns|factor)` with an unstructured covariance. `(x||g)` is two of these."""

    name: str  # as in lme4's VarCorr: "g", then "g.1" for a second term on g
    factor: str
    columns: tuple[str, ...]
    codes: NDArray[np.integer]  # each row's level, from 0; every level occurs
    values: Floats  # rows × columns

    @property
    def levels(self) -> int:
        return int(self.codes.max()) + 1


@dataclass(frozen=True, eq=False)
class Design:
    """response = offset + fixed·β + Zb + ε, with Var(ε) proportional to 1/weights.

    Only complete rows are here, and `fixed` has full column rank. Terms are in lme4's order.
    """

    response: Floats
    fixed: Floats  # rows × columns; read column by column, so Fortran order is fastest
    fixed_names: tuple[str, ...]
    terms: tuple[RandomTerm, ...]
    reml: bool
    formula: str
    weights: Floats | None = None
    offset: Floats | None = None
    weights_name: str | None = None  # the table's column, where the weights are one
    notes: tuple[str, ...] = ()  # sentences for the reader: rows and columns that were dropped

    def __post_init__(self) -> None:
        if not self.terms:
            raise FormulaError(
                "the model has no random term; add one such as (1|group), or fit it with lm()"
            )
        self._check_size()
        _check_numbers("the response", self.response)
        for name, column in zip(self.fixed_names, self.fixed.T, strict=True):
            _check_numbers(f"the fixed-effect column {name!r}", column)
        if self.offset is not None:
            _check_numbers("the offset", self.offset)
        if self.weights is not None:
            _check_numbers("the weights", self.weights)
            if bad := int(np.count_nonzero(self.weights <= 0)):
                raise DataError(
                    f"{bad} of the weights are zero or negative; weights must be positive, "
                    "so remove those rows"
                )
        for term in self.terms:
            _check_numbers(f"a random-effect column of {term.name!r}", term.values)
        # Slopes on one group are a way to shrink coefficients. Intercepts alone are a mistake.
        if all(term.levels == 1 and (term.values == 1).all() for term in self.terms):
            raise DataError(
                f"the grouping factor {self.terms[0].factor!r} has only one group; "
                "a variance needs at least two, so remove the term or add groups"
            )

    def _check_size(self) -> None:
        rows, columns = self.fixed.shape
        if rows == 0:
            raise DataError("no complete row is left; check the missing values in the columns used")
        random_columns = sum(term.levels * len(term.columns) for term in self.terms)
        for what, size, limit in (
            ("rows", rows, MAX_ROWS),
            ("fixed-effect columns", columns, MAX_FIXED_COLUMNS),
            ("random effects", random_columns, MAX_RANDOM_COLUMNS),
        ):
            if size > limit:
                raise UnsupportedModelError(
                    f"the model has {size:,} {what}; the limit is {limit:,}"
                )
        if self.reml and rows <= columns:
            raise DataError(
                f"REML needs more rows ({rows}) than fixed-effect columns ({columns}); "
                "remove fixed effects or add data"
            )


@dataclass(frozen=True)
class StartLayout:
    """How a program takes a start."""

    order: tuple[int | None, ...]  # the places in theta of its parameters; None for a fixed 0
    least_eigenvalue: float = 0.0  # of a Γ at which it still works


class StartCoding(Protocol):
    """How a program takes a start, if its parameters are not those of theta."""

    def encode(self, point: "Fit") -> list[float]:
        """Some value is not finite where the program cannot start there."""

    def decode(self, values: Sequence[float]) -> "Fit": ...


@dataclass(frozen=True)
class Places:
    """Where a fit has each fixed column of a model, each term, and each column of that term."""

    fixed: tuple[int, ...]
    terms: tuple[int, ...]
    columns: tuple[tuple[int, ...], ...]

    @property
    def is_identity(self) -> bool:
        return all(list(row) == sorted(row) for row in (self.fixed, self.terms, *self.columns))

    @property
    def inverse(self) -> "Places":
        def undone(order: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(np.argsort(order).tolist())

        terms = undone(self.terms)
        return Places(undone(self.fixed), terms, tuple(undone(self.columns[a]) for a in terms))


@dataclass(frozen=True)
class Fit:
    """Some program's estimates, to be judged against the optimum."""

    program: str  # "lme4", "afex", "nlme", "glmmTMB", "statsmodels" or "given"
    theta: tuple[float, ...]  # lme4's: each term's lower Cholesky factor of Γ, column by column
    residual_variance: float | None = None  # None to take the best one for theta
    reported_criterion: float | None = None  # the program's own, profiled −2 log-likelihood
    covariances: tuple["fmpq_mat", ...] | None = None  # exact Γ, where theta only rounds it
    fixed_effects: tuple[float, ...] | None = None  # None to take the best ones for theta
    standard_errors: tuple[float, ...] | None = None  # shown, not judged; they may be NaN
    rounded_terms: tuple[str, ...] = ()  # whose matrix was indefinite within its printed digits
    start_layout: StartLayout | None = None
    warnings: tuple[str, ...] = ()  # what the program warned of
    start_coding: StartCoding | None = None
    reported_at: "Fit | None" = None  # the point of `reported_criterion`, if that is not profiled
    reported_error: float = 0.0  # what the program's parameters can make it lose of that
    places: Places | None = None  # its own order, if it was brought into another

    def __post_init__(self) -> None:
        scale = 1.0 if self.residual_variance is None else self.residual_variance
        if not (scale > 0 and np.isfinite([scale, *self.theta, *(self.fixed_effects or ())]).all()):
            raise DataError(
                f"the {self.program} fit has a missing or infinite estimate, or a residual "
                "variance of 0, so it cannot be judged; certify its formula and data instead"
            )


def _check_numbers(what: str, values: Floats) -> None:
    if max(values.max(), -values.min()) <= MAX_MAGNITUDE:
        return
    if bad := int(np.count_nonzero(~np.isfinite(values))):
        raise DataError(
            f"{what} has {bad} infinite or undefined value(s); remove those rows, "
            "or check for a transformation such as log(0)"
        )
    raise DataError(f"{what} has values beyond {MAX_MAGNITUDE:g}; rescale it")


def lme4_order(levels: list[int]) -> list[int]:
    """The terms with most levels first. Where lme4 has to sort at all, it also reverses ties."""
    places = list(range(len(levels)))
    is_sorted = levels == sorted(levels, reverse=True)
    return places if is_sorted else sorted(places, key=levels.__getitem__)[::-1]
