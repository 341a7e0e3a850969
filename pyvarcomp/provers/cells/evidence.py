"""What the verifier needs to replay a proof by cells, as plain JSON."""

from typing import Any

from pyvarcomp.provers.cells.confounding import Relation
from pyvarcomp.provers.cells.spans import Spans
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.proof import as_text, vectors_as_text


def evidence(
    spans: Spans, surface: Surface, relations: list[tuple[int | None, Relation]], cells: list[Any]
) -> dict[str, Any]:
    return {
        "order": surface.layout.order,
        "bases": [as_text(basis) for basis in surface.basis.terms],
        "relations": [
            {
                "frees": freed,
                "residual": str(relation.residual),
                "terms": [[term, as_text(matrix)] for term, matrix in relation.terms.items()],
            }
            for freed, relation in relations
        ],
        "spans": [
            {
                "terms": list(terms),
                "null_vectors": vectors_as_text(span.null_vectors),
            }
            for terms, span in sorted(spans.found.items())
            if span
        ],
        "cells": cells,
    }
