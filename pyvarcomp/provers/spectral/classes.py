"""Floats split the scores into parts of like noise, and choose poles. Nothing here decides."""

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import transposed as t
from pyvarcomp.provers.local.derivatives import units
from pyvarcomp.provers.spectral.null_space import Noise
from pyvarcomp.provers.spectral.residual import Split, allowance, noise_forms
from pyvarcomp.provers.spectral.setting import Setting

_MARGIN = 1.001
_MOST_PARTS = 8


def split_for(setting: Setting, class_width: float, weakness: float) -> Split:
    """A direction of levels is left special if it would raise the poles by a share `weakness`."""
    parts, poles = [], []
    for a, span in enumerate(setting.patterns or ()):
        scores, values = setting.at_centre.scores[a].mid, setting.gram.rough.own_blocks(a)
        noises = (1 / np.maximum(np.linalg.eigvalsh(values), 1e-12)).mean(axis=1)
        is_kept = ~span.is_single & (noises < min(1e9, 300 * np.median(noises)))
        avoided = _avoided(span.rows.mid.T[is_kept], _weak(setting.noise, a)[is_kept], weakness)
        found, own_poles = _parts(scores[is_kept], noises[is_kept], avoided, class_width)
        parts.append(np.zeros((len(found), *scores.shape)))
        parts[-1][:, is_kept] = found
        poles.append(own_poles)
    for _ in range(2):
        poles, special_noise = _fitted_poles(setting, parts, poles)
    for _ in range(12):  # the form depends on the poles, a little
        excess = np.linalg.eigvalsh(_relative(*_forms(setting, parts, poles, special_noise)))[-1]
        if excess < 1 / _MARGIN**0.25:
            break
        excess = excess**1.2 * _MARGIN
        poles, special_noise = [each * excess for each in poles], special_noise * excess
    return Split(parts, poles, float(special_noise))


def _weak(noise: Noise, term: int) -> NDArray:
    """A square root, over the term's levels, of the noise that nearly null vectors add."""
    shape, is_weak = noise.shape, noise.strengths < 0.5
    vectors = noise.directions[:, is_weak] / np.sqrt(np.maximum(noise.strengths[is_weak], 1e-14))
    levels, width = shape.size(term)
    if term == shape.lead:
        return (noise.solved_tail.mid @ vectors).reshape(levels, width * vectors.shape[1])
    return vectors[shape.fixed :][shape.spans[term]].reshape(levels, width * vectors.shape[1])


def _avoided(exact: NDArray, weak: NDArray, weakness: float) -> NDArray:
    """An orthonormal basis of the special directions."""
    basis, strengths, _ = np.linalg.svd(exact, full_matrices=False)
    basis = basis[:, strengths > 1e-13]
    more, strengths, _ = np.linalg.svd(weak - basis @ (basis.T @ weak), full_matrices=False)
    more = more[:, strengths**2 > weakness * len(weak)][:, : len(weak) - basis.shape[1]]
    return np.linalg.qr(np.hstack([basis, more]))[0] if more.size else basis


def _parts(
    scores: NDArray, noises: NDArray, avoided: NDArray, class_width: float
) -> tuple[NDArray, NDArray]:
    """A reflection takes the special directions to a few levels, and barely moves the others."""
    is_regular, mirror = np.ones(len(scores), bool), avoided.copy()
    is_regular[victims := _victims(avoided, noises)] = False
    if not is_regular.any():
        return np.zeros((0, *scores.shape)), np.zeros(0)
    left, cosines, right = np.linalg.svd(avoided[victims])
    mirror[victims] += left @ right
    mirror = mirror @ right.T / np.sqrt(1 + cosines)
    logs = np.log(noises / noises[is_regular].min())
    keys = np.floor(logs / max(np.log(class_width), logs[is_regular].max() / _MOST_PARTS) + 1e-9)
    members = (np.unique(keys[is_regular])[:, None] == keys) & is_regular
    parts = members[:, :, None] * (scores - mirror @ (mirror.T @ scores))
    return parts - mirror @ (mirror.T @ parts), members @ noises / members.sum(axis=1)


def _victims(avoided: NDArray, noises: NDArray) -> NDArray:
    """Pivoted QR, with a preference for quiet levels, whose noise the reflection spreads."""
    rows, victims = avoided * noises[:, None] ** -0.25, []
    for _ in range(avoided.shape[1]):
        victims.append(int(np.argmax((rows**2).sum(axis=1))))
        pivot = rows[victims[-1]] / np.linalg.norm(rows[victims[-1]])
        rows = rows - np.outer(rows @ pivot, pivot)
    return np.array(victims, int)


def _forms(
    setting: Setting, parts: list[NDArray], poles: list[NDArray], special_noise: float
) -> tuple[NDArray, NDArray]:
    scores, scale = [each.mid for each in setting.at_centre.scores], setting.at_centre.scale.mid
    gammas = [gamma.mid for gamma in setting.gammas]
    listed = zip(parts, gammas, poles, strict=True)
    effects = [each @ (g + c[:, None, None] * np.eye(len(g))) for each, g, c in listed]
    remainders = [s - each.sum(axis=0) for s, each in zip(scores, parts, strict=True)]
    form = noise_forms(setting.noise, effects, remainders, scores)[0].mid * scale
    return form, allowance([t(each) @ each * scale for each in effects], poles, special_noise)


def _relative(form: NDArray, allowed: NDArray) -> NDArray:
    back = np.linalg.inv(np.linalg.cholesky(allowed))
    return back @ form @ back.T


def _fitted_poles(
    setting: Setting, parts: list[NDArray], poles: list[NDArray]
) -> tuple[list[NDArray], float]:
    """Rescale each pole by a soft maximum of the form's excess, where that part shares in it."""
    form, allowed = _forms(setting, parts, poles, 1.0)
    allowed[-1, -1] = special_noise = 1.1 * form[-1, -1] + 1e-6
    relative = _relative(form, allowed)
    counts = [len(units(len(g))) for g, own in zip(setting.gammas, poles, strict=True) for _ in own]
    owners, scales = np.repeat(np.arange(len(counts) + 1), [*counts, 1]), np.ones(len(counts) + 1)
    for power in (8, 32, 0):
        values, vectors = np.linalg.eigh(
            relative / np.sqrt(np.outer(scales[owners], scales[owners]))
        )
        scales *= values[-1] * _MARGIN
        if power:
            shares = np.bincount(owners, vectors**2 @ np.maximum(values / values[-1], 0) ** power)
            scales *= np.maximum(shares, 1e-13) ** (1 / power)
            scales[-1] = max(scales[-1], 1.0)
    each = np.split(scales[:-1], np.cumsum([len(own) for own in poles])[:-1])
    return [own * scale for own, scale in zip(poles, each, strict=True)], special_noise * scales[-1]
