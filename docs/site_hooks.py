"""MkDocs hooks, which bring the pages at the repository's root into the site.

Run as a script, it rewrites the table of options in scripting.md from `Options`.
"""

import json
import re
from dataclasses import fields
from pathlib import Path

from napari_l1plus._data.options import Options

ROOT = Path(__file__).parent.parent
ROOT_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
ROOT_TEXTS = {"LICENSE": "LICENSE.txt", "CITATION.cff": "CITATION.txt"}
TABLE = re.compile(r"^\| Option \| Default .*\n(\|.*\n)*", re.MULTILINE)


def on_files(files, config):
    from mkdocs.structure.files import File

    for name, on_site in (ROOT_PAGES | ROOT_TEXTS).items():
        files.append(File.generated(config, on_site, abs_src_path=str(ROOT / name)))


def on_page_markdown(markdown, **_):
    for name, on_site in (ROOT_PAGES | ROOT_TEXTS).items():
        markdown = re.sub(rf"\]\((\.\./)?{re.escape(name)}", f"]({on_site}", markdown)
    return markdown.replace("](docs/", "](")


def options_table():
    def code(value):
        return f"`{json.dumps(value) if isinstance(value, str) else value}`"

    rows = ["| Option | Default | Values | Meaning |", "|---|---|---|---|"]
    for option in fields(Options):
        rule = option.metadata
        values = [*map(code, rule.get("choices", (True, False) * (rule["kind"] is bool)))]
        if "limits" in rule:
            low, high = rule["limits"]
            values.append(f"{low:g} to {high:g}" if high < 1e18 else f"{low:g} or more")
        values += [code(None)] * rule["optional"]
        rows.append(f"| `{option.name}` | {code(option.default)} | {', '.join(values)} | {rule['help']} |")
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    page = ROOT / "docs" / "scripting.md"
    page.write_text(TABLE.sub(options_table(), page.read_text(encoding="utf-8")), encoding="utf-8")
