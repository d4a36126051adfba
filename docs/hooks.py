"""Hooks that fit the two READMEs, the tutorial's notebook and the docstrings to the site."""

import json
import re
from base64 import b64decode
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


class DoctestSections(griffe.Extension):
    """Has "Example:" shown as code. Griffe does that only for the title "Examples:"."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub("^Example:$", "Examples:", obj.docstring.value, flags=re.M)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages that have no Markdown file in docs/."""
    made: dict[str, str | bytes] = {
        "index.md": _readme("README.md"),
        "examples.md": _readme("examples/README.md"),
        **_tutorial(),
    }
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Point links at those pages, and show examples as they print."""
    markdown = markdown.replace("tutorial.ipynb)", "tutorial.md)")
    markdown = re.sub(r"\((\.\./)?examples/README\.md", "(examples.md", markdown)
    markdown = markdown.replace("```python\n>>> ", "```pycon\n>>> ")
    return re.sub(r"^<BLANKLINE>$", "", markdown, flags=re.M)


def _readme(path: str) -> str:
    """Return a README with its links made relative to docs/."""
    text = (ROOT / path).read_text(encoding="utf-8")
    return re.sub(r'(\]\(|src=")(\.\./)?docs/', r"\1", text)


def _tutorial() -> dict[str, str | bytes]:
    """Return the notebook and its stored outputs as a Markdown page and image files."""
    notebook = json.loads((ROOT / "docs" / "tutorial.ipynb").read_text(encoding="utf-8"))
    blocks, images = [], dict[str, str | bytes]()
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        blocks.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", []):
            if picture := output["data"].get("image/png"):
                name = f"images/tutorial-{len(images) + 1}.png"
                images[name] = b64decode(picture)
                blocks.append(f"![The plot that this code draws]({name})")
            else:
                blocks.append(f"```{{.text .output}}\n{''.join(output['data']['text/plain'])}\n```")
    return {"tutorial.md": "\n\n".join(blocks), **images}
