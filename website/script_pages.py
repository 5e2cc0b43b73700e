"""Run a script as a notebook, and write it as a page with its output and figures."""

import ast
import base64
import os
import posixpath
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import jupytext
import nbformat
from narrow import MIME
from nbclient import NotebookClient
from nbformat import NotebookNode, v4
from traitlets.config import Config

HERE = Path(__file__).resolve().parent
LOCAL_LINK = re.compile(r"\[([^\]]+)\]\((?!http)([\w./-]+\.(?:py|html))\)")


def read_notebook(script: Path) -> NotebookNode:
    """A lesson has its cells marked. An example is a docstring and then its code."""
    source = script.read_text(encoding="utf-8")
    tree = ast.parse(source)
    if (docstring := ast.get_docstring(tree)) is None:
        notebook = jupytext.reads(source, fmt="py:percent")
        if script.parent.name == "solutions":
            _include_lesson(notebook, script.parent.parent / script.name)
        return notebook
    code = "\n".join(source.splitlines()[tree.body[0].end_lineno :]).strip()
    title, _, text = docstring.partition("\n")
    heading = f"# {title.removesuffix('.')}\n{text}"
    cells = [v4.new_markdown_cell(heading), v4.new_code_cell(code)]
    return v4.new_notebook(cells=cells)


def _include_lesson(solutions: NotebookNode, lesson: Path) -> None:
    """In a checkout, solutions import their lesson. A page must hold its code."""
    cells = read_notebook(lesson).cells
    code = "\n\n".join(cell.source for cell in cells if cell.cell_type == "code")
    first = solutions.cells[1]
    first.source = re.sub(
        r"run_lesson\(\d+\)", "SimpleNamespace(**globals())", first.source
    ).replace("from _lessons import run_lesson", "from types import SimpleNamespace")
    solutions.cells.insert(1, v4.new_code_cell(code, metadata={"is_lesson": True}))


def write_page(script: Path, folder: Path, has_output: bool) -> None:
    """Write the page, its figures, and the same as a notebook and as a script."""
    notebook, name = read_notebook(script), script.stem
    if has_output:
        _execute(notebook)
    folder.mkdir(parents=True, exist_ok=True)
    title, _, body = "\n\n".join(_blocks(notebook, folder / name)).partition("\n")
    downloads = (
        f"Download this page as [a notebook]({name}.ipynb){{download}} "
        f"or as [a script]({name}.py){{download}}."
    )
    if sum(cell.cell_type == "code" for cell in notebook.cells) > 1:
        downloads += " Its blocks of code run in order."
    page = f"{title}\n\n{downloads}\n{body}\n"
    (folder / f"{name}.md").write_text(page, encoding="utf-8")
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _without_local_links(cell.source, script)
    nbformat.write(notebook, folder / f"{name}.ipynb")
    notebook.metadata.jupytext = {"notebook_metadata_filter": "-all"}
    jupytext.write(notebook, folder / f"{name}.py", fmt="py:percent")


def _execute(notebook: NotebookNode) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        config = Config()
        if os.name == "posix":  # The kernel then opens no network port.
            config.KernelManager.update(transport="ipc", ip=f"{scratch}/kernel")
        options = {"kernel_name": "python3", "record_timing": False, "config": config}
        client = NotebookClient(notebook, extra_arguments=["--ext=narrow"], **options)
        client.execute(cwd=scratch, env=os.environ | {"PYTHONPATH": str(HERE)})
    for cell in notebook.cells:
        if cell.metadata.pop("is_lesson", False):
            cell.outputs = []


def _without_local_links(text: str, script: Path) -> str:
    """A download cannot know where the site is, so it names the page instead."""
    folder = script.parent.relative_to(HERE.parent).as_posix()

    def named(link: re.Match[str]) -> str:
        path = posixpath.normpath(f"{folder}/{link[2]}").removeprefix("docs/")
        return f"{link[1]} (`{path.replace('.py', '.html')}` in the manual)"

    return LOCAL_LINK.sub(named, text)


def picture(alt: str, wide: str, narrow: str) -> str:
    """HTML for a figure that has a second layout for phones."""
    source = f'<source media="(max-width: 45em)" srcset="{narrow}">'
    return f'<p><picture>{source}<img src="{wide}" alt="{alt}"></picture></p>'


def _for_the_site(text: str) -> str:
    """There a script has a page, and the pages of ``docs/`` are at the top."""
    return text.replace(".py)", ".md)").replace("(../../docs/", "(../../")


def _blocks(notebook: NotebookNode, stem: Path) -> Iterator[str]:
    """It writes the figures, and takes their narrow layouts out of the notebook."""
    figures = 0
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield _for_the_site(cell.source)
            continue
        yield f"```python\n{cell.source}\n```"
        printed = (out.text for out in cell.outputs if out.get("name") == "stdout")
        if text := "".join(printed).rstrip():
            yield f"```{{.text .output}}\n{text}\n```"
        shown = (out.get("data", {}) for out in cell.outputs)
        for data in (data for data in shown if "image/png" in data):
            figures += 1
            paths = [Path(f"{stem}_{figures}{end}.png") for end in ("", "_narrow")]
            for path, image in zip(
                paths, (data["image/png"], data.pop(MIME)), strict=True
            ):
                path.write_bytes(base64.b64decode(image))
            alt = f"Figure {figures}, drawn by the code above"
            yield picture(alt, *(path.name for path in paths))
