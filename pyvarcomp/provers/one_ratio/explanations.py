"""Sentences about the shape of the criterion."""

from typing import Any

from pyvarcomp.numerics.precision import nearest_double
from pyvarcomp.provers.roots import Root


def if_special(degrees: dict[str, int]) -> str:
    if degrees.get("generic_degree", 0) <= degrees.get("degree", 0):
        return ""
    return (
        f" These data are not generic: their likelihood polynomial has degree {degrees['degree']},"
        f" where the design's is {degrees['generic_degree']}."
    )


def explanation(roots: list[Root], places: list[Any], first_sign: int) -> str:
    modes = (first_sign > 0) + sum(root.before < 0 < root.after and root.high > 0 for root in roots)
    if places == ["infinity"]:
        return (
            "The best value is finite, but no estimate attains it: the criterion approaches it "
            "only as the residual variance goes to 0."
        )
    if len(places) > 1:
        sentences = [
            f"{len(places)} optima are tied: their criteria agree to about 300 digits. "
            "The estimates shown are those with the smallest variance ratio."
        ]
    elif modes == 1:
        sentences = ["The likelihood has a single mode."]
    else:
        sentences = [f"The likelihood has {modes} modes, and all were compared."]
    if places[0] == "zero":
        sentences.append("The optimum is on the boundary: the group variance is 0.")
    for root in roots:
        if root.high == 0:
            sentences.append("The criterion's slope is exactly 0 at ratio 0.")
        elif root.multiplicity > 1:
            sentences.append(
                f"The root at ratio {nearest_double(root.low):.6g} has multiplicity "
                f"{root.multiplicity}"
                + (": a level point, not a mode." if root.before == root.after else ".")
            )
    return " ".join(sentences)
