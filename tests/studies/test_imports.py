"""The studies are examples to copy, so they use only what is public."""

import ast
from pathlib import Path

import pytest

import pceq

STUDIES = Path(__file__).parents[2] / "studies"
PUBLIC = {module.__name__: module.__all__ for module in (pceq, pceq.costs, pceq.models)}


def internal(source):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in PUBLIC:
            names.append(ast.unparse(node))
    parts = (name.rpartition(".") for name in names if name.startswith("pceq."))
    return [module + dot + last for module, dot, last in parts if last not in PUBLIC.get(module, ())]


def test_each_way_to_an_internal_name_is_seen():
    source = (
        "import pceq.runs\nfrom pceq.errors import ModelError\nfrom pceq import Study\npceq.models.base.Model"
    )
    assert internal(source) == ["pceq.runs", "pceq.errors.ModelError", "pceq.models.base"]


# The benchmarks are no examples: some time an inner part, such as the run store.
@pytest.mark.parametrize(
    "folder", sorted(p.parent.name for p in STUDIES.glob("*/README.md") if p.parent.name != "benchmarks")
)
def test_no_study_imports_an_internal_module(folder):
    for path in (STUDIES / folder).rglob("*.py"):
        assert internal(path.read_text(encoding="utf-8")) == [], path.name
