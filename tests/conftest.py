import gc
import os
import shutil
from contextlib import nullcontext

import pytest
import scipy.linalg  # noqa: F401  Its BLAS must be loaded to be limited.
from hypothesis import settings
from threadpoolctl import threadpool_limits

os.environ["MPLBACKEND"] = "Agg"
# JAX compiles each operation on each tiny shape, and should not polish them.
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60
)
settings.load_profile("seeded")
# These folders test threads, or code that shares its work among them.
THREADED = {"runtime", "linalg", "kernels"}


def pytest_collection_finish():
    """The collector need not go through the imported libraries again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="module", autouse=True)
def blas_threads(request):
    """The tests run in two processes, whose BLAS threads would fight for the cores."""
    is_threaded = request.path.parent.name in THREADED
    with nullcontext() if is_threaded else threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    names = "chromium", "chromium-browser", "google-chrome"
    if (path := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)
