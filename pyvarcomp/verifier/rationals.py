"""Small operations on exact matrices."""

from flint import fmpq, fmpq_mat


def trace(matrix: fmpq_mat) -> fmpq:
    return sum((matrix[i, i] for i in range(matrix.nrows())), fmpq(0))


def fixed_block(products: fmpq_mat) -> fmpq_mat:
    """X's part of a matrix over [X y]."""
    size, rows = products.nrows() - 1, products.tolist()
    return fmpq_mat(size, size, [rows[i][j] for i in range(size) for j in range(size)])


def spanning_choice(matrix: fmpq_mat) -> fmpq_mat:
    """Rows of I that pick independent columns which span the rest."""
    echelon, rank = matrix.rref()
    choice = fmpq_mat(rank, matrix.ncols())
    for i in range(rank):
        choice[i, next(j for j in range(matrix.ncols()) if echelon[i, j])] = 1
    return choice
