"""MkDocs hooks that bring the README and the example programs into the site.

The pages link to files as they lie in the repository, so that they can be read there too.
"""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
EXAMPLES = {"examples": ("*.py", "python"), "cpp/examples": ("*.cpp", "cpp")}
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
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    files.append(File.generated(config, "examples.md", content=examples_page()))
    return files


def on_page_markdown(markdown, **_):
    markdown = markdown.replace("](../README.md", "](index.md")
    return LINK_TO_AN_EXAMPLE.sub(lambda link: f"](examples.md#{anchor(link[1])})", markdown)
