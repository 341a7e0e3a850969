"""What import-linter's contracts in pyproject.toml cannot say."""

import graphlib
from pathlib import Path

import grimp

import pyvarcomp


def test_no_circle_passes_through_an_init_file_or_a_lazy_import():
    graph = grimp.build_graph("pyvarcomp", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # raises on a circle
    assert order.index("pyvarcomp.api") < order.index("pyvarcomp")


def test_few_modules_lie_loose():
    assert len(list(Path(pyvarcomp.__file__).parent.glob("*.py"))) <= 9
