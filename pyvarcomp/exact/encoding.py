"""Models and statistics as plain JSON, and back. Exact numbers are written as text."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from flint import fmpq

from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.mends import mends_from
from pyvarcomp.exact.statistics import Model, Overlap, Statistics, Term
from pyvarcomp.exact.two_way import TwoWayStatistics

_SQUARES = ("ssa", "ssb", "ssab", "sse")


def encode_model(model: Model) -> dict[str, Any]:
    def with_lists(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        return {key: list(value) if isinstance(value, tuple) else value for key, value in pairs}

    return asdict(model, dict_factory=with_lists)


def decode_model(record: dict[str, Any]) -> Model:
    def with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
        return {
            key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()
        }

    terms = [Term(**with_tuples(term)) for term in record["terms"]]
    mends = mends_from(record.get("rounding", []))
    return Model(**with_tuples(record | {"terms": terms, "rounding": mends}))


def encode_statistics(statistics: Statistics | TwoWayStatistics) -> dict[str, Any]:
    if isinstance(statistics, TwoWayStatistics):
        return {
            "kind": "two-way",
            "roles": list(statistics.roles),
            "mean": None if statistics.mean is None else str(statistics.mean),
            **{name: str(getattr(statistics, name)) for name in _SQUARES},
        }

    def block(values: Integers) -> dict[str, Any]:
        numerators = values.ravel().tolist()
        common = math.gcd(statistics.denominator, *numerators)
        return {
            "denominator": str(statistics.denominator // common),
            "numerators": [str(numerator // common) for numerator in numerators],
        }

    return {
        "kind": "cross-products",
        "log_weights": list(statistics.log_weights),
        "data": block(statistics.data),
        "groups": [block(sums) for sums in statistics.groups],
        "overlaps": [
            {"terms": list(terms), "levels": overlap.levels.T.tolist(), **block(overlap.products)}
            for terms, overlap in statistics.overlaps.items()
        ],
    }


def decode_statistics(model: Model, record: dict[str, Any]) -> Statistics | TwoWayStatistics:
    if record["kind"] == "two-way":
        mean = None if record["mean"] is None else fmpq(record["mean"])
        squares = (fmpq(record[name]) for name in _SQUARES)
        return TwoWayStatistics(model, tuple(record["roles"]), mean, *squares)
    blocks = [record["data"], *record["groups"], *record["overlaps"]]
    denominator = math.lcm(*(int(block["denominator"]) for block in blocks))

    def integers(block: dict[str, Any], *shape: int) -> Integers:
        scale = denominator // int(block["denominator"])
        return np.array([int(text) * scale for text in block["numerators"]], object).reshape(shape)

    width, terms = len(model.fixed_names) + 1, model.terms
    overlaps = {}
    for block in record["overlaps"]:
        a, b = block["terms"]
        products = integers(block, -1, terms[a].width, terms[b].width)
        overlaps[a, b] = Overlap(np.array(block["levels"], np.int64).T, products)
    groups = tuple(
        integers(block, term.levels, term.width, width)
        for block, term in zip(record["groups"], terms, strict=True)
    )
    data = integers(record["data"], width, width)
    return Statistics(model, denominator, data, groups, overlaps, tuple(record["log_weights"]))
