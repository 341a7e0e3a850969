"""The questions that a user comes with, each answered in sentences by one file."""
