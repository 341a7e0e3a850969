"""One ratio in exact arithmetic and Arb's, which settle the degenerate cases too."""

from flint import arb, fmpq_mat

from pyvarcomp.numerics.precision import precision
from pyvarcomp.provers.one_ratio.landscape import landscape_of
from pyvarcomp.provers.one_ratio.limit import limit_of
from pyvarcomp.provers.one_ratio.profile import Profile
from pyvarcomp.provers.one_ratio.prove import LEVEL, OneRatio
from pyvarcomp.provers.one_ratio.ratio_set import whole_axis
from pyvarcomp.provers.proof import QUICK_WORK, Deadline, Proof, bounds, unbounded
from pyvarcomp.provers.roots import Root, narrowed


class InArb(OneRatio):
    profile: Profile
    slack = 2e-7

    def prove(self, method: str, deadline: Deadline, level: float = LEVEL) -> Proof | None:
        if (limit := limit_of(self.profile, deadline.with_grace(QUICK_WORK))) is None:
            return None
        model = self.profile.model
        if limit.residual is None and limit.growth < model.nu:
            cause = f"the fixed effects and {model.terms[0].name} reproduce the response exactly"
            return unbounded(model, "rank", cause, {})
        if limit.growth == 0:
            cause = "the fixed effects already span its columns"
            cause = cause if self.profile.sizes else "its column is all zero"
            return self._flat("rank", cause, level)
        if (landscape := landscape_of(self.profile, method, limit, deadline)) is None:
            return None
        if landscape.first_sign == 0:
            cause = "the data cannot tell it from the residual variance"
            return self._flat("polynomial", cause, level)
        degrees = landscape.degrees(self.profile)
        return self._compare(landscape, level, deadline.with_grace(QUICK_WORK), degrees)

    def _flat(self, method: str, cause: str, level: float) -> Proof:
        name = self.profile.model.terms[0].name
        explanation = (
            f"The criterion does not depend on the variance of {name}: {cause}. Every value fits "
            "equally well; the estimates shown put it at 0."
        )
        zero = [fmpq_mat([[0]])]
        lower, upper = bounds(self.evaluate(zero).criterion).values()
        findings = {"ratio_set": whole_axis(self.profile, float(level))}
        return Proof("flat", method, explanation, lower, upper, zero, findings=findings)

    def _narrowed(self, root: Root, bits: int) -> Root:
        return narrowed(root, bits)

    def _criterion(self, root: Root, bits: int) -> arb:
        """t·D′ and −ν·t·(r²)′/r² both lie in [0, ν], so |d′| ≤ ν/t."""
        value, low, high = self.profile.criterion(root.middle, bits + 16), root.low, root.high
        with precision(self.profile.bits):
            return value + arb(0, self.profile.model.nu * (high - low) / low) if low else value
