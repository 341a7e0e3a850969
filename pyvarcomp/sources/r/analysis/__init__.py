"""The fits that an R script makes, caught while it runs in a process of its own."""
