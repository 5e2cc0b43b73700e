"""Layers, imports and memory: properties of the package as a whole."""

import ast
import inspect
import os
import re
import shutil
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest
from support import peak_bytes_of, run_python

import pymanopt_variety

ROOT = Path(pymanopt_variety.__file__).parent
LAYERS = [
    "runtime",
    "inputs",
    "linalg",
    "geometry",
    "kernels",
    "problems",
    "optimizers",
]
CONVENIENCES = ["comparison", "distributed", "impute"]
# For kernels that are compiled in a copy of the package, and used once.
QUICK_COMPILER = {"NUMBA_OPT": "0"}
# Within a layer, the folders that each folder must not import.
APART = {
    "problems.completion": ["problems.custom"],
    "optimizers.steps": ["optimizers.fast", "optimizers.loop"],
    "optimizers.fast": ["optimizers.loop"],
    "optimizers.loop": ["optimizers.fast"],
}


def level(module):
    package = [*module.split("."), ""][1]
    return LAYERS.index(package) if package in LAYERS else len(LAYERS)


@pytest.mark.parametrize("path", sorted(ROOT.rglob("*.py")), ids=lambda path: path.stem)
def test_imports_point_down(path):
    module = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        names = [alias.name for alias in node.names]
        if isinstance(node, ast.ImportFrom):
            source = "." * node.level + (node.module or "")
            source = resolve_name(source, module.rpartition(".")[0])
            names = [f"{source}.{name}" for name in names]
        for name in names:
            assert not name.startswith(("pymanopt.autodiff", "pymanopt.tools"))
            if name.startswith(("numba", "llvmlite")):
                assert path.parent.name == "kernels"
            if name.startswith("pymanopt_variety"):
                folder, target = (".".join(x.split(".")[1:3]) for x in (module, name))
                assert target not in APART.get(folder, []), name
                assert level(name) <= level(module), name
                assert "._" not in name
                if path.parent.name in CONVENIENCES and level(name) < len(LAYERS):
                    layer, _, item = name.rpartition(".")
                    offered = vars(import_module(layer))
                    assert "__path__" in offered, name
                    assert not inspect.ismodule(offered[item]), name


def test_free_variables_stay_in_few_files():
    """Code for a matrix alone passes them on inside `Factors` or a point."""
    names = r"free_of|\.free\b|\bFree\b|Joint|\bjoined\(\*|free_norm|lift\.count"
    texts = (path.read_text(encoding="utf-8") for path in ROOT.rglob("*.py"))
    assert sum(bool(re.search(names, text)) for text in texts) <= 30


@pytest.mark.parametrize(
    ("module", "names"),
    [
        (
            "",
            "DeterminantalVariety PSDVariety completion_problem entries "
            "matrix_problem PGD "
            "P2GD P2GDR P2GDPGD RFD RFDR HRTR AcceleratedP2GDR Status stationarity "
            "check_derivatives compare CRFD CRFDR ambient_gradient OnFactors "
            "compare_many ElliptopeVariety SpectrahedronVariety linear_problem "
            "lower_bound constrained",
        ),
        (
            ".extend",
            "BoundedRankSet LineSearch Operator State Step Threshold VarietyOptimizer "
            "best_reduction",
        ),
        (
            ".gallery",
            "Instance apocalypse completion m_stationary weighted_approximation",
        ),
        (".impute", "LowRankImputer"),
        (".distributed", "distributed_completion_problem"),
    ],
)
def test_the_exports_are_the_promised_ones_and_are_documented(module, names):
    module = import_module("pymanopt_variety" + module)
    assert sorted(module.__all__) == sorted(names.split())
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_every_message_can_be_printed_in_any_code_page():
    """Docstrings aside, only a plot's label and a typeset table go beyond ASCII."""
    found = set()
    for path in ROOT.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in set(nodes) - docstrings:
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                found |= {(path.name, x) for x in node.value if not x.isascii()}
    assert found == {("benchmark.py", "τ"), ("benchmark.py", "–"), ("formats.py", "–")}


def test_optional_and_heavy_libraries_are_imported_late():
    code = """
        import pymanopt_variety as pv
        pv.P2GDR(verbosity=0).run(pv.completion_problem([[1, 2], [3, 4]], 1))
        print(*{"numba", "matplotlib", "pandas", "sklearn", "dask"} & set(sys.modules))
    """
    assert run_python(code).strip() == ""


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    copy = tmp_path / ROOT.name
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # Files in the place of the folders stop even the superuser from writing.
    blocker = copy / "kernels/__pycache__"
    blocker.touch()
    names = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    code = """
        from pymanopt_variety import P2GDR, gallery
        problem = gallery.completion(300, 300, 1, observed=9000).problem
        result = P2GDR(verbosity=0, max_iterations=1000).run(problem)
        print(gallery.__file__, result.cost < 1e-20)
    """
    environment = os.environ | dict.fromkeys(names, str(blocker)) | QUICK_COMPILER
    output = run_python(code, cwd=tmp_path, env=environment)
    assert output.strip() == f"{copy / 'gallery.py'} True"


def test_cached_kernels_do_not_outlive_a_change_of_the_loss(tmp_path):
    copy = tmp_path / ROOT.name
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns("__pycache__"))
    code = """
        import scipy.sparse, pymanopt_variety as pv
        problem = pv.completion_problem(scipy.sparse.eye_array(5000), 1)
        print(problem.cost(problem.manifold.zero_point()))
    """
    assert (
        float(run_python(code, cwd=tmp_path, env=os.environ | QUICK_COMPILER)) == 2500
    )
    assert list(copy.rglob("*.nbc"))
    losses = copy / "kernels/losses.py"
    losses.write_bytes(
        losses.read_bytes().replace(b"0.5 * residual", b"0.25 * residual")
    )
    assert (
        float(run_python(code, cwd=tmp_path, env=os.environ | QUICK_COMPILER)) == 1250
    )


def test_a_million_entries_fit_in_500_megabytes():
    code = """
        import numpy as np
        from scipy import sparse
        import pymanopt_variety as pv

        n, rng = 10_000, np.random.default_rng(0)
        truth = pv.DeterminantalVariety(n, n, 10).nearest_point(
            (rng.standard_normal((n, 10)), np.ones(10), rng.standard_normal((10, n)))
        )
        rows, cols = np.divmod(rng.choice(n * n, 10**6, replace=False), n)
        data = sparse.coo_array((truth.entries(rows, cols), (rows, cols)), (n, n))
        target = 0.5e-12 * np.sum(data.data**2)
        optimizer = pv.P2GDR(target_cost=target, max_iterations=60, verbosity=0)
        point = optimizer.run(pv.completion_problem(data, 10)).point
        residual = point.entries(rows, cols) - data.data
        assert np.linalg.norm(residual) <= 1e-6 * np.linalg.norm(data.data)
    """
    assert peak_bytes_of(code) < 500e6
