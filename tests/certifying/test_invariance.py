"""What must not change a result, and what must change it exactly as theory says."""

import math
from concurrent.futures import ThreadPoolExecutor

import flint
import pytest
from examples import grouped, two_way
from threadpoolctl import threadpool_info

import pyvarcomp as pvc

MODELS = {
    "polynomial": ("y ~ x + (1|g)", grouped(1), {}),
    "balls": (
        "y ~ x + (1|g)",
        grouped(1).assign(w=lambda f: 1 + f.k / 7),
        {"weights": "w", "method": "balls"},
    ),
    "two-way": ("y ~ 1 + (1|g) + (1|h)", two_way(1).rename(columns={"a": "g", "b": "h"}), {}),
    "crossed": ("y ~ x + (1|g) + (1|h)", grouped(1), {}),
    "tied levels": (
        "y ~ 1 + (1|g/h)",
        two_way(3).rename(columns={"a": "g", "b": "h"}).round(0),
        {},
    ),
    "block": ("y ~ x + (x|g)", grouped(1), {}),
}
each_model = pytest.mark.parametrize(("formula", "frame", "options"), MODELS.values(), ids=MODELS)


@each_model
def test_row_order_and_labels_do_not_change_a_byte(formula, frame, options, tmp_path):
    other = frame.sample(frac=1, random_state=1).assign(
        g=lambda f: "group " + (7 - f.g).astype(str)
    )
    for name, data in (("a", frame), ("b", other)):
        pvc.certify(formula, data, **options).save(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_term_order_does_not_change_a_result():
    frame = grouped(2, groups=4)
    first, second = (
        pvc.certify(f"y ~ x + {terms}", frame)
        for terms in ("(1|g) + (1|k) + (1|h)", "(1|h) + (1|k) + (1|g)")
    )
    assert first.criterion == pytest.approx(second.criterion, abs=1e-9)
    assert first.optimum.variances == pytest.approx(second.optimum.variances, rel=1e-6)


@each_model
def test_shifting_the_response_moves_only_the_intercept(formula, frame, options):
    frame = frame.assign(y=frame.y.round(2))
    shifted = frame.assign(y=[float(f"{y + 1e12:.2f}") for y in frame.y])
    before, after = (pvc.certify(formula, data, **options) for data in (frame, shifted))
    assert after.criterion == pytest.approx(before.criterion, abs=1e-9)
    assert after.optimum.variances == pytest.approx(before.optimum.variances, rel=1e-6)
    effects = before.optimum.fixed_effects
    assert after.optimum.fixed_effects.pop("(Intercept)") == pytest.approx(
        effects.pop("(Intercept)") + 1e12, abs=1e-3
    )
    assert [after.optimum.fixed_effects[name] for name in effects] == pytest.approx(
        list(effects.values()), rel=1e-6
    )


@pytest.mark.parametrize("power", [-100, 100])
@each_model
def test_scaling_the_response_scales_the_estimates(formula, frame, options, power):
    scaled = frame.assign(y=[float(f"{y!r}e{power}") for y in frame.y])
    before, after = (pvc.certify(formula, data, **options) for data in (frame, scaled))
    nu = len(frame) - len(before.optimum.fixed_effects)
    assert after.criterion.upper - before.criterion.upper == pytest.approx(
        2 * nu * power * math.log(10), abs=1e-9
    )
    assert after.optimum.theta == pytest.approx(before.optimum.theta, rel=1e-6)
    assert after.optimum.residual_variance / 100.0**power == pytest.approx(
        before.optimum.residual_variance, rel=1e-6
    )
    assert pvc.verify(after)


def test_threads_do_not_disturb_each_other_or_the_caller(monkeypatch):
    def run(model):
        cert = pvc.certify(model[0], model[1], **model[2])
        return cert.to_dict(), pvc.verify(cert).is_valid

    expected, threads = list(map(run, MODELS.values())), threadpool_info()
    monkeypatch.setattr(flint.ctx, "prec", 11)
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(run, [*MODELS.values()] * 2)) == expected * 2
    assert (flint.ctx.prec, threadpool_info()) == (11, threads)
