"""The figures of Gross, Drton and Petrović (arXiv:1111.3308)."""

from collections import Counter
from fractions import Fraction
from itertools import permutations

import pytest
import sympy
from examples import table

import pyvarcomp as pvc

SIZES = [2, 5, 10, 20, 50]
A = ["-73571/14273", "13781/78326", "-13277/92152", "31207/202567", "-15713/24121"], "116487/421"
B = ["230081/40206", "721282/5630371", "29305/95646", "15365/37988", "-569/40932"], "755002/1759"
PENICILLIN = {"ssa": "953/9", "ssb": "4043/9", "ssab": "313/9"}


@pytest.mark.parametrize(
    ("sizes", "ml", "reml"),
    [
        ([4] * 5, 1, 1),
        ([3, 4, 5, 5, 5, 5], 7, 5),
        ([4, 4, 3, 2, 2, 2], 8, 7),
        *((list(range(2, q + 2)), 3 * q - 3, 2 * q - 3) for q in (2, 3, 7)),
    ],
)
def test_degrees(sizes, ml, reml):
    assert (pvc.ml_degree(sizes), pvc.reml_degree(sizes)) == (ml, reml)
    means = [Fraction(1, 3 + i * i) for i in range(len(sizes))]
    degrees = [pvc.certify_summary(sizes, means, 5, reml=flag).degree for flag in (False, True)]
    assert degrees == [ml, reml]


@pytest.mark.parametrize(
    ("reml", "multiple", "coefficients", "root"),
    [
        (False, 1, "-245488320000 -277109078400 -58814614680 54052612853 37792395524 10086075110 "
         "1279832076 64175517", 0.558512547468),
        (True, 4, "-17047800000 -6811774200 5505084700 4048254212 897954164 67458244",
         0.704354301809),
    ],
)  # fmt: skip
def test_dyestuff(reml, multiple, coefficients, root):
    cert = pvc.certify("Yield ~ 1 + (1|Batch)", table("dyestuff_unbalanced"), reml=reml)
    assert (multiple * cert.polynomial).all_coeffs() == list(map(int, coefficients.split()))
    assert cert.sign_changes == 1
    assert [point.ratio for point in cert.critical_points] == pytest.approx([root], abs=5e-13)
    proof = cert.galois_proof()
    assert (proof.degree, proof.is_solvable) == (5 if reml else 7, False)
    for prime, pattern in proof.patterns.items():
        factors = sympy.Poly(cert.polynomial.as_expr(), modulus=prime).factor_list()[1]
        assert tuple(sorted(factor.degree() for factor, _ in factors)) == pattern
    expected = sorted(
        map(complex, cert.polynomial.nroots(30, maxsteps=500)),
        key=lambda z: (z.imag != 0, z.real, z.imag),
    )
    assert cert.roots() == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("summary", "reml", "roots"),
    [
        (A, False, ["0.00838738", "0.118458", "0.338944"]),
        (A, True, ["0.771763"]),
        (B, False, []),
        (B, True, ["0.00492193", "0.159465", "0.2414611"]),
    ],
)
def test_two_likelihoods_with_two_modes(summary, reml, roots):
    cert = pvc.certify_summary(SIZES, *summary, reml=reml)
    points = cert.critical_points
    assert [f"{p.ratio:.{len(r) - 2}f}" for p, r in zip(points, roots, strict=True)] == roots
    assert [p.kind for p in points] == ["minimum", "maximum", "minimum"][: len(roots)]
    assert [p.is_global for p in points] == [True, False, False][: len(roots)]
    assert cert.optimum.ratio == pytest.approx(points[0].ratio if roots else 0)


@pytest.mark.parametrize(("summary", "reml", "three", "two"), [(A, False, 3, 15), (B, True, 2, 6)])
def test_permuted_means(summary, reml, three, two):
    means, within = summary
    bimodal = {}
    for order in permutations(means):
        cert = pvc.certify_summary(SIZES, order, within, reml=reml)
        if sum(p.kind == "minimum" for p in (cert.boundary, *cert.critical_points)) == 2:
            bimodal[order] = len(cert.critical_points)
    assert Counter(bimodal.values()) == {3: three, 2: two}
    if summary is B:
        assert {order[0] for order in bimodal} == {means[0]}


def test_moving_the_first_mean():
    def roots(hundredths):
        means = [Fraction(hundredths, 100), *A[0][1:]]
        return len(pvc.certify_summary(SIZES, means, A[1], reml=False).critical_points)

    assert [roots(step) for step in range(-548, -506)] == [1, *[3] * 40, 1]


@pytest.mark.parametrize(
    ("fixed", "ml", "reml"),
    [
        ("1", 57, 49),
        ("log(population)", 72, 61),
        ("distance", 72, 61),
        ("log(population) + distance", 83, 71),
    ],
)
def test_degrees_of_the_language_design_on_simulated_data(fixed, ml, reml):
    families, formula = table("families"), f"diversity ~ {fixed} + (1|family)"
    counts = Counter(families.family.value_counts())
    assert (len(families), counts.total(), len(counts)) == (504, 109, 17)
    assert sum(count > 1 for count in counts.values()) == 9
    found = pvc.design_degree(formula, families)
    assert (found.ml, found.reml, found.ml_bound, found.reml_bound) == (ml, reml, 324, 215)
    assert [pvc.certify(formula, families, reml=flag).degree for flag in (False, True)] == [
        ml,
        reml,
    ]


def test_penicillin():
    cert = pvc.certify_two_way(24, 6, 1, **PENICILLIN, reml=False)
    w, t1, t2 = sympy.symbols("omega tau1 tau2")
    assert [element.as_expr() for element in cert.two_way.basis] == [
        204808595904 * w**4
        - 1801205257140 * w**3
        + 2545119731943 * w**2
        - 1070402996440 * w
        + 139045932165,
        2481278604010272 * t1
        + 507582172417738176 * w**3
        - 4309720916424828084 * w**2
        + 4998133978544934251 * w
        - 1133204709683307975,
        2481278604010272 * t2
        + 534435082556924736 * w**3
        - 4538697213124439100 * w**2
        + 5270402449572117709 * w
        - 1201351121037374475,
    ]
    assert cert.two_way.quartic.as_expr() == cert.two_way.basis[0].as_expr()
    solutions = cert.two_way.solutions
    (feasible,) = (solution for solution in solutions if solution.is_feasible)
    expected = pytest.approx([0.302425, 0.714992, 3.135188], abs=5e-7)
    assert len(solutions) == 4
    assert list(feasible.values.values()) == expected
    assert [cert.optimum.residual_variance, *cert.optimum.variances.values()] == expected


@pytest.mark.parametrize("interaction", [False, True])
def test_two_way_layouts_have_ml_degree_four_and_reml_degree_one(interaction):
    squares = {"ssa": 310, "ssb": 170, "ssab": 53, "sse": 19}
    cert = pvc.certify_two_way(5, 4, 3, **squares, interaction=interaction)
    assert cert.two_way.quartic.degree() == 4
    assert cert.two_way.quartic.is_irreducible
    omega, e = (Fraction(19, 40), Fraction(53, 12)) if interaction else (Fraction(72, 52),) * 2
    rational = [omega, (Fraction(310, 4) - e) / 12, (Fraction(170, 3) - e) / 15, (e - omega) / 3]
    assert list(cert.two_way.reml_estimates.values()) == rational[: 3 + interaction]
    found = [cert.optimum.residual_variance, *cert.optimum.variances.values()]
    assert found == pytest.approx(rational[: 3 + interaction], rel=1e-15)


@pytest.mark.r
def test_penicillin_has_the_papers_sums_of_squares():
    from r_data import r_table

    cert = pvc.certify("diameter ~ (1|sample) + (1|plate)", r_table("lme4::Penicillin"), reml=False)
    assert cert.two_way.basis == pvc.certify_two_way(24, 6, 1, **PENICILLIN).two_way.basis
