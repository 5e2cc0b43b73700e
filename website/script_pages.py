"""Run a script as a notebook, and write it as a page with its output and figures."""

import ast
import base64
import os
import shutil
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode, v4
from traitlets.config import Config


def read_notebook(script: Path) -> NotebookNode:
    """A lesson has its cells marked. An example is a docstring and then its code."""
    source = script.read_text(encoding="utf-8")
    tree = ast.parse(source)
    if (docstring := ast.get_docstring(tree)) is None:
        return jupytext.reads(source, fmt="py:percent")
    code = "\n".join(source.splitlines()[tree.body[0].end_lineno :]).strip()
    title, _, text = docstring.partition("\n")
    heading = f"# {title.removesuffix('.')}\n{text}"
    cells = [v4.new_markdown_cell(heading), v4.new_code_cell(code)]
    return v4.new_notebook(cells=cells)


def write_page(script: Path, folder: Path) -> None:
    """Write the page, its figures, the notebook and a copy of the script."""
    notebook, name = read_notebook(script), script.stem
    # A solution runs its lesson, so it works only in its own folder.
    is_solution = script.parent.name == "solutions"
    with tempfile.TemporaryDirectory() as scratch:
        config = Config()
        if os.name == "posix":  # The kernel then opens no network port.
            config.KernelManager.update(transport="ipc", ip=f"{scratch}/kernel")
        options = {"kernel_name": "python3", "record_timing": False, "config": config}
        # PyTorch is too large to ask for. Without it, a page lacks its output.
        if "import torch" not in script.read_text("utf-8") or find_spec("torch"):
            NotebookClient(notebook, **options).execute(
                cwd=script.parent if is_solution else scratch
            )
    folder.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, folder / f"{name}.ipynb")
    shutil.copy(script, folder)
    title, _, body = "\n\n".join(_blocks(notebook, folder / name)).partition("\n")
    downloads = (
        f"Download this page as [a notebook]({name}.ipynb){{download}} "
        f"or as [a script]({name}.py){{download}}."
    )
    page = f"{title}\n\n{'' if is_solution else downloads}\n{body}\n"
    (folder / f"{name}.md").write_text(page, encoding="utf-8")


def _for_the_site(text: str) -> str:
    """There a script has a page, and the pages of ``docs/`` are at the top."""
    return text.replace(".py)", ".md)").replace("(../../docs/", "(../../")


def _blocks(notebook: NotebookNode, stem: Path) -> Iterator[str]:
    figures = 0
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield _for_the_site(cell.source)
            continue
        yield f"```python\n{cell.source}\n```"
        printed = (out.text for out in cell.outputs if out.get("name") == "stdout")
        if text := "".join(printed).rstrip():
            yield f"```{{.text .output}}\n{text}\n```"
        for output in cell.outputs:
            if image := output.get("data", {}).get("image/png"):
                figures += 1
                path = Path(f"{stem}_{figures}.png")
                path.write_bytes(base64.b64decode(image))
                yield f"![Figure {figures}, drawn by the code above]({path.name})"
