"""Imports run one way, and third-party glue stays in its place."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "srgkit"
CORE = {"dynamics", "regions", "identification", "noise", "sources", "oracles", "tracing"}
MAY_IMPORT = {
    "files": set(),
    "grounds": set(),
    "dynamics": set(),
    "regions": set(),
    "plotting": {"regions"},
    "identification": {"dynamics", "plotting"},
    "noise": {"identification", "dynamics"},
    "sources": {"files", "noise", "identification", "dynamics"},
    "oracles": {"dynamics"},
    "tracing": {"oracles", "regions"},
    "sketch": CORE,
    "batch": {"sources"},
    "operators": CORE | {"sketch"},
    "compute": CORE | {"sketch", "batch", "operators"},
    "analysis": CORE | {"sketch", "batch", "operators", "compute", "plotting"},
    "examples": CORE | {"operators", "compute", "analysis", "plotting"},
}
HOME = {
    "matplotlib": {"plotting", "analysis", "identification", "examples"},
    "picos": {"oracles"},
    "shapely": {"regions", "plotting"},
    "pandas": {"files"},
}


def imports(layer):
    """Yield the srgkit layers and outside packages imported, and whether at the top of a file."""
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]:
        tree, depth = ast.parse(path.read_text("utf-8")), len(path.relative_to(PACKAGE).parts)
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from ((alias.name.split(".")[0], node in tree.body) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level in (0, depth) and node.module:
                yield node.module.split(".")[0], node in tree.body


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports(layer):
    found = set(imports(layer))
    assert found
    for name, at_top in found:
        if name in MAY_IMPORT and name != "grounds" and (at_top or name != "plotting"):
            assert name in MAY_IMPORT[layer]
        assert layer in HOME.get(name, {layer})


def test_every_layer_is_listed():
    assert {path.stem for path in PACKAGE.glob("[a-z]*") if path.suffix != ".typed"} == set(
        MAY_IMPORT
    )


def test_packages_talk_through_public_names():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level > 1:
                assert not [alias.name for alias in node.names if alias.name.startswith("_")], path


def test_each_package_has_its_folder_of_tests():
    for path in PACKAGE.glob("*/__init__.py"):
        assert list((Path(__file__).parent / path.parent.name).rglob("test_*.py")), path.parent


def test_no_room_is_crowded():
    for path in PACKAGE.rglob("__init__.py"):
        assert len(list(path.parent.glob("*.py"))) <= 15, path.parent


def test_no_picture_imports_a_result():
    for path in (PACKAGE / "analysis" / "views").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                assert node.level == 3, path
                assert node.module.split(".")[0] in ("_common", "plotting", "regions"), path
