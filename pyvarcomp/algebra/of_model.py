"""The algebra of one certified model, each part built on demand."""

import math
from functools import cached_property

from flint import fmpz_poly

from pyvarcomp.algebra.two_way import TwoWayAlgebra
from pyvarcomp.certifying.certified import Certified
from pyvarcomp.errors import UnsupportedModelError
from pyvarcomp.exact.two_way import TwoWayStatistics
from pyvarcomp.provers.choose import has_one_ratio
from pyvarcomp.provers.descartes import sign_changes
from pyvarcomp.provers.one_ratio.generic import generic_degree
from pyvarcomp.provers.one_ratio.polynomial import rational_criterion
from pyvarcomp.provers.one_ratio.profile import Profile
from pyvarcomp.provers.proof import Deadline


class NoPolynomialError(UnsupportedModelError, AttributeError):
    """Also an AttributeError, so that `hasattr` and object inspectors work on any certificate."""


class ModelAlgebra:
    def __init__(self, certified: Certified) -> None:
        self._certified = certified

    @cached_property
    def two_way(self) -> TwoWayAlgebra | None:
        statistics = self._certified.statistics
        return TwoWayAlgebra(statistics) if isinstance(statistics, TwoWayStatistics) else None

    @cached_property
    def numerator(self) -> fmpz_poly:
        """Of −d′(t), in lowest terms: the likelihood polynomial."""
        return rational_criterion(self._profile, Deadline(math.inf)).numerator()

    @property
    def sign_changes(self) -> int:
        return sign_changes(self.numerator)

    @cached_property
    def generic_degree(self) -> int:
        return generic_degree(self._profile.statistics)

    @cached_property
    def _profile(self) -> Profile:
        statistics = self._certified.statistics
        if isinstance(statistics, TwoWayStatistics) or not has_one_ratio(statistics):
            raise NoPolynomialError(
                "only a model with one variance ratio has a likelihood polynomial"
                + "; see .two_way for this layout's quartic" * (self.two_way is not None)
            )
        if self._certified.likelihood is None:
            raise NoPolynomialError("the fixed effects reproduce y, so there is no polynomial")
        return Profile(statistics)
