"""Any number of scalar terms. docs/method/separable.md has the argument."""
