"""The errors that bad input raises. Each message names the cause and the mend."""


class PyvarcompError(Exception):
    """Base of every error below. The command line prints it and exits with status 2."""


class FormulaError(PyvarcompError, ValueError):
    """The formula cannot be parsed, or names something that does not exist."""


class DataError(PyvarcompError, ValueError):
    """The table, the summary statistics or an argument cannot be used."""


class UnsupportedModelError(PyvarcompError, ValueError):
    """The model is not a linear mixed model that pyvarcomp handles, or exceeds a size limit."""


class ModelMismatchError(PyvarcompError):
    """The fitting program's criterion differs from ours: it fitted some other model."""


class MissingDependencyError(PyvarcompError, ImportError):
    """R, lme4, rpy2 or an optional Python package is missing or does not match."""


class CertificateError(PyvarcompError, ValueError):
    """The file is not a certificate that this release can read."""
