"""The public surface of whichever pyvarcomp is imported, as lines of text.

To record a release, run this file in a checkout of it:

    PYTHONPATH=tests python tests/distribution/surface.py > surface.txt
"""

import contextlib
import inspect
import io
import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

from examples import grouped

import pyvarcomp as pvc
from pyvarcomp import lme4
from pyvarcomp.cli import main
from pyvarcomp.results.record import Record
from pyvarcomp.sources.tables import read_table

ROOT = Path(pvc.__file__).parents[1]
CLINICS = ROOT / "pyvarcomp/data/clinics.csv"
MODEL = "response ~ dose + (1|clinic)"
# The keys of these are the user's own names.
NAMED = ("variances", "covariances", "standard_deviations", "correlations")
NAMED += ("fixed_effects", "standard_errors")
BLOCK = "y ~ x + (x|g)"
R_FUNCTIONS = """
    for (file in Sys.glob("R/*.R")) source(file)
    space <- parseNamespaceFile("R", "..")
    methods <- paste(space$S3methods[, 1], space$S3methods[, 2], sep = ".")
    for (name in c(space$exports, methods)) {
      cat("R", name, "\\n")
      if (exists(name)) {
        given <- formals(get(name))
        by_name <- cumsum(names(given) == "...") > 0
        place <- ifelse(by_name, "by name", paste("at", seq_along(given)))
        default <- vapply(given, deparse1, "")
        cat(sprintf("R %s(%s=%s) %s\\n", name, names(given), default, place), sep = "")
      }
    }
"""


def arguments(name, function):
    """A line for each argument, and one for those that a call must give."""
    listed = inspect.signature(function).parameters.values()
    required = [p.name for p in listed if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    required += [p.name for p in listed if p.default is p.empty and p.kind == p.KEYWORD_ONLY]
    yield f"{name} needs ({', '.join(required)})"
    for place, p in enumerate(listed, 1):
        default = "" if p.default is p.empty else f"={p.default!r}"
        where = f"at {place}" if p.kind == p.POSITIONAL_OR_KEYWORD else "by name"
        yield f"{name}({p.name}{default}) {where}"


def attributes(name, value, only=None):
    internal = dir(Record) if isinstance(value, Record) else ()
    for key in only or (key for key in dir(value) if key[0] != "_" and key not in internal):
        if inspect.ismethod(member := getattr(value, key)):
            yield from arguments(f"{name}.{key}", member)
        else:
            yield f"{name}.{key}"


def keys(name, value):
    if isinstance(value, list):
        for entry in value:
            yield from keys(f"{name}[]", entry)
    elif isinstance(value, dict):
        for key, entry in value.items():
            yield f"{name}.{key}"
            if key not in NAMED:
                yield from keys(f"{name}.{key}", entry)


def printed(*command):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        main(list(map(str, command)))
    return output.getvalue()


def python_surface():
    for module in (pvc, lme4):
        for name in module.__all__:
            full, member = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isfunction(member):
                yield from arguments(full, member)
            else:
                yield from (f"{full} is a {base.__name__}" for base in member.__mro__)
    yield from arguments("read_table", read_table)
    cert = pvc.certify(MODEL, CLINICS, variances={"clinic": 1}, residual_variance=1)
    layout = pvc.certify_two_way(4, 3, 2, ssa=30, ssb=20, ssab=9, sse=6, interaction=True)
    block = pvc.certify(BLOCK, grouped(1))
    values = {
        "Certificate": cert,
        "criterion": cert.criterion,
        "optimum": cert.optimum,
        "fit": cert.fit,
        "critical_point": cert.critical_points[0],
        "face_point": layout.critical_points[0],
        "galois_proof": cert.galois_proof(),
        "two_way": layout.two_way,
        "solution": layout.two_way.solutions[0],
        "design_degree": pvc.design_degree(MODEL, CLINICS),
        "verification": pvc.verify(cert),
        "judged": cert.fit.judged,
        "ratio_set": cert.confint(),
        "piece": cert.confint().pieces[0],
        "neighbourhood": block.neighbourhood,
        "variance_bounds": block.variance_bounds,
        "rounding_gap": block.rounding_gap,
    }
    for name, value in values.items():
        yield from attributes(name, value)
    yield from keys("JSON certify", [cert.to_dict(), layout.to_dict(), block.to_dict()])
    yield from (f"to_frame {column}" for column in cert.to_frame())
    with tempfile.TemporaryDirectory() as folder:
        cert.save(path := Path(folder, "cert.json"))
        yield from keys("JSON file", json.loads(path.read_text()))
        yield from keys("JSON verify", json.loads(printed("verify", path, "--json")))
        yield from keys("JSON verify several", json.loads(printed("verify", folder, "--json")))
    yield from keys("JSON degree", json.loads(printed("degree", 2, 3, "--json")))
    for command in ([], ["certify"], ["verify"], ["audit"], ["degree"]):
        for line in re.findall(r"(?m)^  (-.*?)(?:  |$)", printed(*command, "--help")):
            words = re.findall(r"--?[a-z][a-z-]*|(?<=[{,])[a-z]+", line)
            yield from (" ".join(["flag", *command, word]) for word in words)


def lme4_surface():
    from rpy2.rinterface import baseenv

    fit = lme4.lmer(MODEL, pvc.load_example())
    design, estimates = lme4.extract(fit)
    yield from attributes("LmerFit", fit)
    in_design = ["response", "fixed", "fixed_names", "weights", "offset", "reml", "terms"]
    yield from attributes("design", design, in_design)
    yield from attributes("term", design.terms[0], ["name", "columns", "codes", "values"])
    yield from attributes("extracted", estimates, ["theta"])
    with tempfile.TemporaryDirectory() as folder:
        baseenv["saveRDS"](fit.r_object, os.path.join(folder, "fit.rds"))
        audit = pvc.audit(folder, jobs=1)
        audit.write_csv(table := Path(folder, "audit.csv"))
        header = table.read_text(encoding="utf-8-sig").splitlines()[0]
    yield from attributes("Audit", audit)
    yield from attributes("row", audit.rows[0])
    yield from keys("JSON audit", audit.to_dict())
    yield from (f"CSV audit {column}" for column in header.split(","))


def r_surface():
    command = ["Rscript", "-"]
    done = subprocess.run(
        command, input=R_FUNCTIONS, cwd=ROOT / "R", capture_output=True, text=True, check=True
    )
    return map(str.strip, done.stdout.splitlines())


PARTS = {"python": python_surface, "lme4": lme4_surface, "r": r_surface}

if __name__ == "__main__":
    for part, lines in PARTS.items():
        print(*(f"{part}: {line}" for line in sorted(set(lines()))), sep="\n")
