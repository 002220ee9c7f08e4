"""MkDocs hooks that bring the pages at the root and the example programs into the site.

The pages link to files as they lie in the repository, so that they can be read there too.
"""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
EXAMPLES = {"examples": ("*.py", "python"), "cpp/examples": ("*.cpp", "cpp")}
ROOT_PAGES = {"README.md": "index.md"} | {
    name: name for name in ("CHANGELOG.md", "CONTRIBUTING.md")
}
LINK_TO_AN_EXAMPLE = re.compile(r"\]\((?:\.\./)?((?:cpp/)?examples[^)]*)\)")


def anchor(path):
    """The id that Markdown gives to a heading that is this path."""
    return re.sub(r"[^\w-]", "", path).lower()


def examples_page():
    parts = ["# Examples"]
    for folder, (pattern, language) in EXAMPLES.items():
        parts.append(f"## {folder}")
        for path in sorted((ROOT / folder).glob(pattern)):
            source = path.read_text(encoding="utf-8")
            parts.append(f"### {folder}/{path.name}\n\n```{language}\n{source}```")
    project = (ROOT / "cpp/examples/CMakeLists.txt").read_text(encoding="utf-8")
    parts.append(f"### cpp/examples/CMakeLists.txt\n\n```cmake\n{project}```")
    return "\n\n".join(parts)


def on_files(files, config):
    for source, page in ROOT_PAGES.items():
        text = (ROOT / source).read_text(encoding="utf-8")
        files.append(File.generated(config, page, content=text.replace("](docs/", "](")))
    files.append(File.generated(config, "examples.md", content=examples_page()))
    return files


def on_page_markdown(markdown, **_):
    for source, page in ROOT_PAGES.items():
        markdown = markdown.replace(f"](../{source}", f"]({page}")
    return LINK_TO_AN_EXAMPLE.sub(lambda link: f"](examples.md#{anchor(link[1])})", markdown)
