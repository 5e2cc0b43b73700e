"""Makes the search work in a site that is opened from its files, with no server."""

import json
from pathlib import Path


def write_search_script(site: Path) -> None:
    """On a local page, the theme loads ``search.js`` for its index, and then starts a
    worker. A browser refuses one from a file, but takes the same code from memory."""
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    code = json.dumps(worker.read_text("utf-8"))
    script = f"""var __index = {(site / "search.json").read_text("utf-8")};
window.Worker = class extends Worker {{
  constructor() {{
    super(URL.createObjectURL(new Blob([{code}])));
  }}
}};
"""
    (site / "search.js").write_text(script, "utf-8")
