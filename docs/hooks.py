"""What MkDocs makes while it builds the site: notebooks, their pictures, and the table of statuses.

A page that links to ``drawn/NAME.ipynb`` is run as a Jupyter notebook. Each picture ``drawn/NAME.png`` on it
is the figure that the code above it draws.
"""

import base64
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jupytext
import nbformat
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient

from brian_events import Status

_NOTEBOOK = re.compile(r"\[[^]]*\]\((drawn/[\w-]+\.ipynb)\)")
_PICTURE = re.compile(r"!\[[^]]*\]\((drawn/[\w-]+\.png)\)\n")
_SHOWN_OUTPUT = re.compile(r"^```text\n.*?^```\n", re.DOTALL | re.MULTILINE)
_LINK_TO_A_PAGE = re.compile(r"\[([^]]*)\]\([\w-]+\.(?:md|csv)[^)]*\)")
_CODE = re.compile(r"^```python\n", re.MULTILINE)
_QUIET = ["--log-level=ERROR"]
_STATUSES = "<!-- The table of statuses goes here. -->"


def _executed(markdown: str) -> Any:
    """The page as a notebook that stands alone, with its own outputs in place of those that were shown."""
    for pattern in (_NOTEBOOK, _PICTURE, _SHOWN_OUTPUT):
        markdown = pattern.sub("", markdown)
    notebook = jupytext.reads(_LINK_TO_A_PAGE.sub(r"\1", markdown), fmt="md")
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return NotebookClient(notebook, timeout=None, record_timing=False, extra_arguments=_QUIET).execute()


def _pictures(markdown: str, notebook: Any, page: str) -> Iterator[tuple[str, bytes]]:
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell, below in zip(cells, _CODE.split(markdown)[1:], strict=True):
        paths = _PICTURE.findall(below)
        drawn = [x.data["image/png"] for x in cell.outputs if "image/png" in x.get("data", {})]
        if len(paths) != len(drawn):
            raise PluginError(f"In {page}, this draws {len(drawn)} figures for {paths}:\n{cell.source}")
        yield from zip(paths, map(base64.b64decode, drawn), strict=True)
        cell.outputs = [x for x in cell.outputs if x.get("name") != "stderr"]  # progress bars


def on_files(files: Files, config: Any) -> Files:
    pages = {
        page: link[1]
        for page in files.documentation_pages()
        if (link := _NOTEBOOK.search(page.content_string))
    }
    # Much of a notebook's work is Python's, on one core.
    with ThreadPoolExecutor(2) as pool:
        notebooks = list(pool.map(_executed, [page.content_string for page in pages]))
    for (page, name), notebook in zip(pages.items(), notebooks, strict=True):
        for path, picture in _pictures(page.content_string, notebook, page.src_uri):
            files.append(File.generated(config, path, content=picture))
        files.append(File.generated(config, name, content=nbformat.writes(notebook)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    rows = [f"| `{status}` | {status.meaning} | {status.advice} |" for status in Status]
    return markdown.replace(_STATUSES, "\n".join(["| Status | Claim | What to do |", "|---|---|---|", *rows]))
