"""Large designs, one point at a time: "Checking a large design" in docs/method/cells.md."""
