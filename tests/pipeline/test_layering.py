"""`make lint` checks the direction of imports. This checks what imports cannot show."""

import ast
import re
from pathlib import Path

import pytest

from dictrestore import pipeline
from dictrestore.tasks import TASKS

MODULES = sorted(Path(pipeline.__file__).parent.glob("*.py"))


@pytest.mark.parametrize("module", MODULES, ids=lambda path: path.name)
def test_the_pipeline_names_no_task(module):
    tree = ast.parse(module.read_text())
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""  # a docstring may give an example
    names = "|".join(name for name, task in TASKS.items() if task.entry)
    assert not re.findall(names, ast.unparse(tree), re.IGNORECASE)
