"""Any model: the order in which the proofs are tried, and what they share."""
