"""The examples in the README, the manual, the docstrings and the notebooks all run."""

import doctest
import importlib
import inspect
import pkgutil
import re
from functools import cached_property
from pathlib import Path
from types import FunctionType

import control
import numpy as np
import pytest

import srgkit as sk

ROOT = Path(__file__).parents[1]
MANUAL = sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/examples/*.md")])
PAGES = [page for page in MANUAL if "```pycon" in page.read_text("utf-8")]
REFERENCE = (ROOT / "docs" / "api.md").read_text("utf-8")
NUMBER = r"\d+(?:\.\d+)?"
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
MODULES = [module.name for module in pkgutil.walk_packages(sk.__path__, "srgkit.")]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(path, language):
    return re.findall(rf"```{language}\n(.*?)```", path.read_text("utf-8"), re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT / "docs").with_suffix("").as_posix()


def own_members(cls):
    """Return the names of the public methods and properties that no public base class has."""
    inherited = {name for base in cls.__mro__[1:] if is_public(base) for name in dir(base)}
    kinds = (FunctionType, classmethod, staticmethod, property, cached_property)
    return {
        name
        for base in cls.__mro__
        for name, value in vars(base).items()
        if base.__module__.startswith("srgkit") and isinstance(value, kinds)
        if not name.startswith("_") and name not in inherited
    }


def is_public(cls):
    return getattr(sk, cls.__name__, None) is cls


def shown_members():
    """Return each class of the reference, with those of its own members that are shown."""
    entries = re.findall(r"autoclass:: (\w+).*\n(?: +(:members:)(.*))?", REFERENCE)
    return {
        getattr(sk, name): set(re.findall(r"\w+", chosen))
        or (own_members(getattr(sk, name)) if option else set())
        for name, option, chosen in entries
    }


def public_functions():
    """Return every function and method of the reference once, by name."""
    found = [getattr(module, name) for module in (sk, sk.examples) for name in module.__all__]
    found += [getattr(cls, name) for cls, names in shown_members().items() for name in names]
    return {f.__qualname__: f for f in found if inspect.isfunction(f) or inspect.ismethod(f)}


def namespace():
    return {"control": control, "np": np, "sk": sk}


class PrintedMargins(doctest.OutputChecker):
    """A printed bound moves in its last digits with the libraries' versions, so 1 % is allowed."""

    def check_output(self, want, got, optionflags):
        parts = re.split(f"({NUMBER})", " ".join(want.split()))
        words = (re.escape(part).replace(re.escape("..."), ".*?") for part in parts[::2])
        found = re.fullmatch(f"({NUMBER})".join(words), " ".join(got.split()))
        shown = pytest.approx([float(number) for number in parts[1::2]], rel=0.01)
        return bool(found) and [float(number) for number in found.groups()] == shown


def passes(tests, checker=None):
    runner = doctest.DocTestRunner(checker, optionflags=LOOSELY)
    results = [runner.run(test) for test in tests]
    return sum(r.attempted for r in results) > 0 and not any(r.failed for r in results)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_manual(page):
    text = "\n".join(blocks(page, "pycon"))
    test = doctest.DocTestParser().get_doctest(text, namespace(), page.name, None, 0)
    assert passes([test], PrintedMargins() if page.parent.name == "examples" else None)


def installed_modules():
    """Yield the modules, but for the readers whose optional package is missing."""
    for name in MODULES:
        try:
            yield importlib.import_module(name)
        except ModuleNotFoundError as error:
            if error.name not in ("h5py", "nptdms", "pyarrow"):
                raise


def test_docstrings():
    finder, modules = doctest.DocTestFinder(), installed_modules()
    assert passes([test for module in modules for test in finder.find(module, globs=namespace())])


def test_readme(capsys):
    exec("".join(blocks(ROOT / "README.md", "python")), {})
    [shown] = blocks(ROOT / "README.md", "text")
    assert PrintedMargins().check_output(shown, capsys.readouterr().out, LOOSELY)
    assert Path("srg.png").exists()


@pytest.mark.parametrize("page", [page for page in MANUAL if page.stem != "index"], ids=name_of)
def test_every_page_is_listed(page):
    assert f"(docs/{name_of(page)}.md)" in (ROOT / "README.md").read_text("utf-8")
    assert name_of(page) in (ROOT / "docs" / "index.md").read_text("utf-8").splitlines()


def test_the_glossary_points_at_the_code():
    text = (ROOT / "docs" / "glossary.md").read_text("utf-8")
    rows = re.findall(r"\| (`.*`) \| `(\S+\.py)` \|", text)
    assert len(rows) > 40
    for names, file in rows:
        source = (ROOT / "srgkit" / file).read_text("utf-8")
        assert [n for n in re.findall(r"\w+", names) if not re.search(rf"\b{n}\b", source)] == []


def test_every_citation_is_in_the_bibliography():
    text = (ROOT / "docs" / "glossary.md").read_text("utf-8")
    source = " ".join(path.read_text("utf-8") for path in (ROOT / "srgkit").rglob("*.py"))
    cited = re.findall(r"([A-Z]\w+)(?: et al\.)?,\s+((?:19|20)\d\d)[);]", source)
    assert len(cited) > 40
    assert [each for each in cited if not re.search(r"{}.*\({}\)".format(*each), text)] == []


def test_every_public_name_is_in_the_reference():
    listed = re.findall(r":: (\w+)", REFERENCE)
    assert set(sk.__all__) - set(listed) == {"examples"}


def test_the_reference_shows_the_members_of_every_class():
    assert not [cls for cls, shown in shown_members().items() if own_members(cls) and not shown]


@pytest.mark.parametrize("name", sorted(public_functions()))
def test_parameters_and_an_example_are_documented(name):
    docscrape = pytest.importorskip("numpydoc.docscrape", reason="needs the docs extra")
    function = public_functions()[name]
    sections = docscrape.NumpyDocString(inspect.getdoc(function) or "")
    described = {
        word for entry in sections["Parameters"] for word in re.findall(r"\w+", entry.name)
    }
    assert described >= set(inspect.signature(function).parameters) - {"self"}
    assert ">>>" in "".join(sections["Examples"])


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebook(path, monkeypatch):
    nbclient = pytest.importorskip("nbclient", reason="needs the notebooks extra")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = pytest.importorskip("nbformat").read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells), "stored without its outputs"
    stored = [output for cell in cells for output in cell.outputs]
    assert not [output for output in stored if output.get("name") == "stderr"]
    nbclient.NotebookClient(notebook, timeout=120).execute()
    outputs = [output for cell in cells for output in cell.outputs]
    assert "image/png" in str(outputs)
    assert not [output for output in outputs if output.get("name") == "stderr"]
