"""What MkDocs does beyond its settings: the notebooks become pages, and TeX becomes MathML."""

import base64
import html
import json
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def on_config(config: MkDocsConfig) -> None:
    config.nav.insert(-1, {"Notebooks": [f"notebooks/{path.stem}.md" for path in NOTEBOOKS]})


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add each notebook, and a page of the outputs that were saved in it. Nothing is run."""
    for path in NOTEBOOKS:
        made = {path.name: path.read_bytes(), **_rendered(path)}
        for name, content in made.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))


def on_page_markdown(markdown: str, **_: object) -> str:
    """Turn links that suit the repository into those that suit the site."""
    markdown = re.sub(r"\]\(\.\./(notebooks/\w+)\.ipynb", r"](\1.md", markdown)
    return markdown.replace("](../docs/", "](../")


def on_page_content(content: str, **_: object) -> str:
    """Browsers draw MathML themselves, so the site needs no script from another host."""

    def mathml(match: re.Match[str]) -> str:
        display = "block" if match[1] == "div" else "inline"
        spaced = '<mo lspace="0.17em" rspace="0.17em">log</mo>'
        return convert(html.unescape(match[2]), display=display).replace("<mi>log</mi>", spaced)

    formula = r'<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>'
    return re.sub(formula, mathml, content, flags=re.DOTALL)


def on_post_page(output: str, **_: object) -> str:
    """Leave out the tooltips that name a type by its private module, and empty descriptions."""
    output = re.sub(r'–\s*<div class="doc-md-description">\s*</div>', "", output)
    return re.sub(r' title="[^"]*\bcvxquant[\w.]*\._[^"]*"', "", output)


def _rendered(notebook: Path) -> dict[str, str | bytes]:
    """The page and its pictures, by file name."""
    blocks, made = [], {}
    for cell in json.loads(notebook.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        is_code = cell["cell_type"] == "code"
        blocks.append(f"```python\n{source}\n```" if is_code else source.replace(".ipynb)", ".md)"))
        for output in cell.get("outputs", []):
            data = output.get("data") or {"text/plain": output["text"]}
            if "image/png" in data:
                name = f"{notebook.stem}_{len(made) + 1}.png"
                made[name] = base64.b64decode("".join(data["image/png"]))
                blocks.append(f"![The plot that this code draws]({name})")
            elif "text/html" in data:
                table = re.sub(
                    r"(?s)<style.*?</style>|(?<=<table)[^>]*", "", "".join(data["text/html"])
                )
                blocks.append(f'<div class="output">{table}</div>')
            else:
                text = html.escape("".join(data["text/plain"]))
                blocks.append(f'<div class="output"><pre><code>{text}</code></pre></div>')
    blocks.append(f"[Download this notebook]({notebook.name}) to run it yourself.")
    return {**made, f"{notebook.stem}.md": "\n\n".join(blocks)}
