"""Real fits of several R programs to one simulated table."""

import functools
import io
import re

import pandas as pd
from r_scope import need_packages_of, r_scope

import pyvarcomp as pvc

SETUP = """
set.seed(4)
d <- data.frame(
  a = gl(12, 12), b = gl(3, 4, 144), c = gl(9, 1, 144), x = round(rnorm(144), 3),
  z = round(runif(144, 1, 3), 2), f = factor(sample(c("p", "q", "r"), 144, TRUE)),
  k = sample(0:3, 144, TRUE), e = gl(3, 48)
)
d$y <- with(d, round(
  x * (1 + rnorm(12)[a]) + 2 * rnorm(12)[a] + rnorm(36)[a:b] + rnorm(9)[c] + rnorm(144), 3
))
d$gappy <- replace(d$y, c(3, 9), NA)
d$u <- d$y + 2 * as.integer(d$b) + 5 * as.integer(d$e)
d$w <- c(0.5, 1.5)
d <- d[sample(144), ]
lme_stop <- list(niterEM = 0, msMaxIter = 0, opt = "optim", apVar = FALSE)
tmb_stop <- function() glmmTMB::glmmTMBControl(optCtrl = list(iter.max = 2))
"""


@functools.cache
def _scope():
    return r_scope(SETUP)


def r(code, **variables):
    need_packages_of(code)
    return _scope()(code, **variables)


def table():
    lines = r("capture.output(write.csv(d, row.names = FALSE))")
    return pd.read_csv(io.StringIO("\n".join(lines)))


def unproved(fit):
    """The fit's numbers, without the wait for a proof."""
    return pvc.certify(fit, time_limit=0)


def advised_arguments(certificate):
    """What the printed summary says to add to the call."""
    return re.search(r"again with (.*?\))\.(\s|$)", repr(certificate), re.DOTALL)[1]
