"""D − D₀ ≥ Σ ⟨W, (Γ₀ + p)⁻¹ − (Γ + p)⁻¹⟩, with a tangent for each step between two nodes."""

from typing import Any, NamedTuple

import numpy as np
from flint import arb

from pyvarcomp.verifier.bordered.layout import MAX_NUMBERS
from pyvarcomp.verifier.bordered.matrix import Bordered
from pyvarcomp.verifier.bordered.model import Model
from pyvarcomp.verifier.bordered.sums import Sums
from pyvarcomp.verifier.claims import double, doubles, require, whole
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import (
    as_ball,
    exactly,
    identity,
    joined,
    magnitude,
    product,
    reshaped,
    rounded_matrix,
    squared,
    times_inverse_root,
    total,
    transposed,
    whitened,
)
from pyvarcomp.verifier.spectral.gram import gram_of_views
from pyvarcomp.verifier.spectral.views import View

MAX_NODES = 500


class Tangents(NamedTuple):
    """One view's share: `constant` + Σ ⟨W, 1/(a + p) − (Γ + p)⁻¹⟩."""

    weights: Intervals
    poles: Any
    anchor: float  # a
    constant: arb


def tangents(sums: Sums, views: list[View], listed_nodes: Any) -> list[Tangents]:
    nodes = np.append(0.0, doubles(listed_nodes, (None,), "the nodes"))
    whole(len(nodes), 1, MAX_NODES, "the nodes")
    require((np.diff(nodes) > 0).all(), "the nodes do not rise from 0")
    sizes = [doubles(v.evidence["sizes"], (v.term.count,), "a view's sizes") for v in views]
    require(all((own > 0).all() for own in sizes), "a level's size is not positive")
    rotated = (n for n, view in enumerate(views) if view.evidence["rotation"] is not None)
    gram = gram_of_views(sums, views, {n: _polar_factor(views[n]) for n in rotated})
    reml = sums.problem.reml
    _check_sizes(gram, sizes, reml)
    classes = [np.unique(own, return_inverse=True) for own in sizes]
    entries = sum(len(n) * v.term.width**2 for (n, _), v in zip(classes, views, strict=True))
    whole(entries * len(nodes), 1, MAX_NUMBERS, "the determinant's tangents")
    by_node = []
    for node in nodes:
        blocks = Model(
            gram, [_root(view, node) for view in views], reml
        ).of_determinant.level_blocks()
        by_node.append([_by_class(m, of) for m, (_, of) in zip(blocks, classes, strict=True)])
    return [
        _tangents(view, distinct, nodes, joined([m[None] for m in own], 0))
        for view, (distinct, _), own in zip(views, classes, zip(*by_node, strict=True), strict=True)
    ]


def _tangents(view: View, sizes: Any, nodes: Any, information: Intervals) -> Tangents:
    """`information` is Σ Mⱼⱼ(t), as nodes × classes × k × k. Each pole is just below 1/n + t."""
    width, centre = view.term.width, rounded_matrix(view.centre)
    poles = ((1 / sizes + nodes[:, None]) * (1 - 2.0**-50)).ravel()
    require((poles > 2.0**-400).all(), "a level's size is too large")
    later = joined([information[1:], exactly(np.zeros_like(information.mid[:1]))], 0)
    steps = reshaped(information - later, len(poles), width, width)
    each = exactly(poles[:, None, None])
    shifted = centre + each * identity(width)
    left = product(shifted, steps)
    anchor = double(view.evidence["anchor"])
    require(anchor >= 0, "a view's anchor is negative")
    # ⟨W, (Γ₀ + p)⁻¹ − 1/(a + p)⟩ = ⟨(Γ₀ + p)·step, a − Γ₀⟩/(a + p), since the factors commute.
    below = (exactly(anchor * np.eye(width)) - centre) / (exactly(anchor) + each)
    return Tangents(product(left, shifted), poles, anchor, as_ball(total(left * below)))


def _root(view: View, node: float) -> Intervals:
    """R with RR′ = Γ₀ + t."""
    if not node:
        return view.root
    shifted = rounded_matrix(view.centre) + exactly(node * np.eye(view.term.width))
    return whitened(shifted, shifted)


def _by_class(blocks: Intervals, classes: Any) -> Intervals:
    order, counts = np.argsort(classes), np.bincount(classes)
    starts, level = np.cumsum(counts) - counts, counts[:, None, None] * 2.0**-52
    mid, rad, sizes = (
        np.add.reduceat(values[order], starts)
        for values in (blocks.mid, blocks.rad, abs(blocks.mid))
    )
    return Intervals.rounded(mid, (rad + level * sizes) * (1 + 2 * level))


def _check_sizes(gram: Bordered, sizes: list[Any], reml: bool) -> None:
    """M at Γ = 0 is below diag(n) if it is below I once the columns are divided by nearly √n."""
    layout = gram.layout
    scales = np.ones(layout.leading + layout.dense)
    for places, own in zip(layout.places, sizes, strict=True):
        scales[places] = (1 + 2.0**-50) / np.sqrt(own)[:, None]
    zeros = [exactly(np.zeros((term.width, term.width))) for term in layout.terms]
    is_below = Model(gram.scaled(scales), zeros, reml).is_below_identity()
    require(is_below, "the levels' sizes do not bound M")


def _polar_factor(view: View) -> Intervals:
    """It is R(I + E)^(−1/2), for R′R = I + E."""
    count = view.term.count
    rotation = exactly(doubles(view.evidence["rotation"], (count, count), "a rotation"))
    error = magnitude(squared(transposed(rotation)) - identity(count))
    require((error.sum(1) < 0.49).all(), "a rotation is not nearly orthogonal")
    return times_inverse_root(rotation, error)
