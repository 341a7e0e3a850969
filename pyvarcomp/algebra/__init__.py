"""The algebra that users inspect: degrees, polynomials, roots and Galois groups."""
