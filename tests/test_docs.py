"""Every snippet in the README, the manual and the docstrings runs."""

import ast
import doctest
import inspect
import pkgutil
import re
import textwrap
from pathlib import Path

import dask
import matplotlib.pyplot as plt
import pytest
from support import LIGHT_IMPORT, names_in_page

import pymanopt_variety
from pymanopt_variety import distributed, extend, gallery, impute
from pymanopt_variety.optimizers.fast.schedule import TABLE, Usual
from pymanopt_variety.optimizers.loop.driver import Loop

ROOT = Path(__file__).parent.parent
PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
DOCUMENTED = re.findall(r"^::: (\S+)", PAGES["api.md"], re.MULTILINE)


@pytest.mark.parametrize(
    "name",
    [name for name in PAGES if "```python" in PAGES[name] and name != "README.md"],
)
def test_snippets(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with dask.config.set({"distributed.worker.preload": [LIGHT_IMPORT]}):
        names_in_page(name)
    plt.close("all")


def test_the_readme_runs_and_has_the_gain_that_it_claims(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    compare, comparisons = pymanopt_variety.compare, []

    def kept(*args, **kwargs):
        comparisons.append(compare(*args, **kwargs))
        return comparisons[-1]

    monkeypatch.setattr(pymanopt_variety, "compare", kept)
    names_in_page("../README.md")
    ours, theirs = comparisons[-1].rows
    assert ours["cost"] <= 1e-12 and theirs["work"] > 20 * ours["work"]
    plt.close("all")


def test_every_page_and_script_can_be_reached():
    navigation = (ROOT / "mkdocs.yml").read_text(encoding="utf-8")
    for page in ROOT.glob("docs/*.md"):
        assert f" {page.name}\n" in navigation
    for script in ROOT.glob("examples/**/[!_]*.py"):
        name = script.relative_to(ROOT).with_suffix("").as_posix()
        assert f" {name}.md\n" in navigation
        assert f"(../{name}.py)" in PAGES["course.md"] + PAGES["examples.md"]
    for target in re.findall(r"\]\((?!http)([^)#]+)", PAGES["README.md"]):
        assert (ROOT / target).exists()


def test_the_architecture_shows_the_loop_as_it_is():
    shown = re.search(r"```py\n(.*?)```", PAGES["architecture.md"], re.DOTALL)[1]
    source = textwrap.dedent(inspect.getsource(Loop._advance))
    assert ast.dump(ast.parse(shown)) == ast.dump(ast.parse(source))


def test_the_architecture_shows_the_schedule_as_it_is():
    rows = re.findall(
        r"^\| .* \| (.*) \| .* \| (\d+) \| (.*) \|$", PAGES["architecture.md"], re.M
    )
    names = {
        Usual.L_BFGS: "L-BFGS",
        Usual.ALTERNATION: "alternation",
        Usual.ROW_SWEEPS: "row sweeps",
        Usual.TRUST_REGIONS: "trust regions",
        ~Usual.ROW_SWEEPS: "all but row sweeps",
        ~Usual.ALTERNATION: "all but alternation",
    }
    assert rows == [
        (
            names[x.beside],
            str(x.wait),
            f"1/{1 / x.fall:.0f}" if x.fall else "always tried",
        )
        for x in TABLE
    ]


def test_the_modules_that_the_manual_names_exist():
    paths = [path.as_posix() for path in ROOT.glob("pymanopt_variety/**/*.py")]
    for name in re.findall(
        r"`([\w/]+\.py)`", PAGES["architecture.md"] + PAGES["internals.md"]
    ):
        assert any(path.endswith(f"/{name}") for path in paths), name


def test_every_public_name_and_status_is_documented():
    for module in (pymanopt_variety, distributed, extend, gallery, impute):
        for name in module.__all__:
            assert f"{module.__name__}.{name}" in DOCUMENTED
    for status in pymanopt_variety.Status:
        assert f"`{status.name}`" in PAGES["statuses.md"]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_example_in_each_public_docstring_runs(name):
    docstring = pkgutil.resolve_name(name).__doc__
    test = doctest.DocTestParser().get_doctest(docstring, {}, name, None, None)
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted and not outcome.failed


def test_the_script_for_a_cluster_does_nothing_when_a_worker_imports_it(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert "result" not in names_in_page("scale.md", module="__mp_main__")
    assert not list(tmp_path.iterdir())
