"""Run a prover, judge a fit against its proof, and put the result together."""
