"""A model's parameters at one point."""

from dataclasses import dataclass

from pyvarcomp.results.record import FloatOrNaN, Record, added


@dataclass(frozen=True)
class Estimates(Record):
    """A model's parameters under lme4's names."""

    residual_variance: float
    variances: dict[str, float]
    covariances: dict[str, float]
    fixed_effects: dict[str, float]
    standard_errors: dict[str, FloatOrNaN]  # NaN where a program gave no number
    theta: tuple[float, ...]
    standard_deviations: dict[str, float] | None = added()
    correlations: dict[str, FloatOrNaN] | None = added()  # NaN beside a variance of 0

    @property
    def ratios(self) -> dict[str, float]:
        """Each variance over the residual variance."""
        return {name: value / self.residual_variance for name, value in self.variances.items()}

    @property
    def ratio(self) -> float:
        """The variance ratio of a model that has only one."""
        if len(self.variances) != 1:
            raise AttributeError("this model has several variance ratios; use .ratios")
        return next(iter(self.ratios.values()))
