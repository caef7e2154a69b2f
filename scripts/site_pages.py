"""MkDocs hooks that bring the manual's pages from outside docs/ into the site.

Links are written for the repository, where docs/ is a folder. In the site it is the root.
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parent.parent
MODULES = (
    "accel",
    "accel.toolkit",
    "accel.testing",
    "accel.petsc",
    "accel.jax",
    "accel.torch",
    "accel_flow",
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    sources = {"index.md": ROOT / "README.md", "CONTRIBUTING.md": ROOT / "CONTRIBUTING.md"}
    for path in (ROOT / "plugins" / "example").glob("*.*"):
        if path.suffix in (".md", ".py", ".toml"):
            sources[path.relative_to(ROOT).as_posix()] = path
    for address, path in sources.items():
        files.append(File.generated(config, address, abs_src_path=str(path)))
    api = "\n\n".join(["# API", *(f"::: {module}" for module in MODULES)])
    files.append(File.generated(config, "api.md", content=api))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = markdown.replace("](../plugins/", "](plugins/")
    return re.sub(r"\]\(((?:\.\./)*)docs/", r"](\1", markdown)
