"""What happens as t → ∞, decided exactly from the rank of W₀ = T′WT − Σ Pₙ/n."""

from dataclasses import dataclass

from flint import arb, arb_mat, fmpq, fmpz_mat, nmod, nmod_mat

from pyvarcomp.exact.modular import PRIMES, lift, null_vectors
from pyvarcomp.numerics.precision import precision
from pyvarcomp.provers.one_ratio.profile import Profile
from pyvarcomp.provers.one_ratio.triangle import pairs, unfolded
from pyvarcomp.provers.proof import NEVER, Deadline


@dataclass(frozen=True)
class Limit:
    residual: arb | None  # r²∞, or None where it is exactly 0
    growth: int  # D(t) grows like this many times log t
    rank: int  # of [X Z]


def limit_of(profile: Profile, deadline: Deadline = NEVER) -> Limit | None:
    """W₀ is the Gram matrix of T with Z projected out, so its null vectors lie in Z's span.

    D is a sum of terms log(1 + λt), one for each dimension of Z: under REML, of Z beyond X.
    None if the relations between the columns are too long to recover.
    """
    if (spanned := _spanned_columns(profile, deadline)) is None:
        return None
    last = profile.width - 1
    kept = [column for column in range(last) if column not in spanned]
    rank = sum(profile.counts) + len(kept)
    growth = rank - last if profile.model.reml else sum(profile.counts)
    deadline.check(profile.work)
    return Limit(None if last in spanned else _residual(profile, [*kept, last]), growth, rank)


def _spanned_columns(profile: Profile, deadline: Deadline) -> set[int] | None:
    """Columns independent modulo a prime are independent; each dependence is checked exactly."""
    sizes, width = profile.size_numerators, profile.width
    for prime in PRIMES:
        if any(size % prime == 0 for size in sizes):
            continue
        deadline.check(profile.work * prime.bit_length() / 61)
        if prime < 2**64:
            weights = nmod_mat(1, len(sizes), [~nmod(size % prime, prime) for size in sizes], prime)
            triangle = weights * nmod_mat(profile.pooled, prime)
        else:
            triangle = fmpz_mat(1, len(sizes), [pow(n, -1, prime) for n in sizes]) * profile.pooled
        between = fmpz_mat(width, width, unfolded(list(map(int, triangle.entries())), width))
        vectors = [lift(v, prime) for v in null_vectors((profile.data - between).tolist(), prime)]
        if all(vector and _is_null(profile, vector) for vector in vectors):
            return {max(vector) for vector in vectors if vector}
    return None


def _is_null(profile: Profile, vector: dict[int, int]) -> bool:
    """W₀ is positive semidefinite, so v′W₀v = 0 gives W₀v = 0."""
    entries = [vector.get(column, 0) for column in range(profile.width)]
    row = fmpz_mat([entries])
    total = (row * profile.data * row.transpose())[0, 0]
    outer = fmpz_mat([[entries[i] * entries[j] * (1 + (i < j))] for i, j in pairs(profile.width)])
    between = zip((profile.pooled * outer).entries(), profile.size_numerators, strict=True)
    return bool(total == sum((fmpq(square, size) for square, size in between), fmpq(0)))


def _residual(profile: Profile, columns: list[int]) -> arb:
    """The last Schur complement of W₀ on independent columns."""
    bits = profile.bits
    while True:
        with precision(bits):
            weights = arb_mat(1, len(profile.sizes), [1 / arb(n) for n in profile.size_numerators])
            between = unfolded((weights * arb_mat(profile.pooled)).entries(), profile.width)
            within = arb_mat(
                [
                    [profile.data[i, j] - between[i * profile.width + j] for j in columns]
                    for i in columns
                ]
            )
            inverse = within.inv(nonstop=True)[len(columns) - 1, len(columns) - 1]
            residual = 1 / (inverse * profile.statistics.denominator)
            if residual.rel_accuracy_bits() >= 40:
                return residual
        bits *= 2
