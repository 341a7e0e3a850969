"""The release, as each certificate records it. R/DESCRIPTION has the same number."""

__version__ = "0.2.0"
