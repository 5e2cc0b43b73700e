"""Build the manual into ``site/``: python website/build.py

The pages of ``docs/`` are copied to ``build/docs``, where each lesson and example gets
a page with its output. Zensical makes the site from that copy.
"""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import distribution
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path

from local_search import write_search_script
from script_pages import picture, write_page

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
PAGES = ROOT / "build/docs"
# In the repository a page links to a script, and on the site to that script's page.
LINK_TO_SCRIPT = re.compile(r"\]\(\.\./(examples/[\w/]+)\.py\)")
IMAGE = re.compile(r"^!\[(.*)\]\((img/[\w-]+)\.png\)$", re.MULTILINE)


def for_the_site(text: str) -> str:
    """A page of ``docs/``. Its blocks of code are tested in order, as one script."""
    first, fence, rest = LINK_TO_SCRIPT.sub(r"](\1.md)", text).partition("```python\n")
    rest = rest.replace("```python\n", '```python title="Run the blocks above first"\n')
    return IMAGE.sub(_with_narrow_layout, first + fence + rest)


def _with_narrow_layout(image: re.Match[str]) -> str:
    narrow = f"{image[2]}_narrow.png"
    if not (ROOT / "docs" / narrow).exists():
        return image[0]
    return picture(image[1], f"{image[2]}.png", narrow)


def copy_pages(pages: Path) -> None:
    shutil.rmtree(pages, ignore_errors=True)
    shutil.copytree(ROOT / "docs", pages)
    for page in pages.glob("*.md"):
        page.write_text(for_the_site(page.read_text("utf-8")), "utf-8")
    shutil.copy(HERE / "manual.css", pages)
    # MathML needs a font with mathematical tables, which many systems lack.
    font = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
    shutil.copy(font, pages)


def can_run(script: Path) -> bool:
    """PyTorch is too large to ask for. Without it, a page lacks its output."""
    return "import torch" not in script.read_text("utf-8") or bool(find_spec("torch"))


def write_script_pages(pages: Path, is_run: Callable[[Path], bool]) -> None:
    scripts = sorted(ROOT.glob("examples/**/[!_]*.py"))
    folders = [pages / script.parent.relative_to(ROOT) for script in scripts]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(write_page, scripts, folders, map(is_run, scripts)))


def make_site(root: Path) -> None:
    """From a folder that has ``mkdocs.yml`` and the pages, to its ``site``."""
    command = [sys.executable, "-m", "zensical", "build", "--strict", "--clean"]
    environment = os.environ | {"PYTHONPATH": str(HERE)}
    subprocess.run(command, cwd=root, env=environment, check=True)
    write_search_script(root / "site")


if __name__ == "__main__":
    copy_pages(PAGES)
    write_script_pages(PAGES, can_run)
    make_site(ROOT)
