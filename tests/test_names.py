"""One name for one thing."""

import ast
import collections

from tests.cases import ROOT


def test_no_two_classes_have_one_name():
    homes = collections.defaultdict(list)
    for path in (ROOT / "jaxbounds").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(path.name)
    assert len(homes) > 100 and not {name: at for name, at in homes.items() if len(at) > 1}
