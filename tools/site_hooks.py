"""MkDocs hooks: pages from outside docs/, equations as MathML, and search without a server."""

import html
import json
import posixpath
import re
from pathlib import Path

from math_core import LatexError, LatexToMathML
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority, get_plugin_logger
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parent.parent
# The site's page for each file that is written for the top of the repository.
PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md", "CHANGELOG.md": "changelog.md"}
# The target of a link or a picture, without its anchor, unless it is an address.
LINK = re.compile(r"(?:(?<=\]\()|(?<=<img src=\"))(?![a-z]+:)[^)#\"\s]+")
CODE = re.compile(r"(^```.*?^```|`[^`\n]+`)", re.MULTILINE | re.DOTALL)
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# Browsers start no worker from a local file, but they do from its text.
LOCAL_WORKER = """if (location.protocol === "file:") {
  const script = URL.createObjectURL(new Blob([%s], { type: "text/javascript" }));
  window.Worker = class extends Worker { constructor() { super(script); } };
}
"""

log = get_plugin_logger("site_hooks")


def on_files(files: Files, config: MkDocsConfig) -> None:
    for source, name in PAGES.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / source)))
    for name in "site.css", "favicon.svg":
        files.append(File.generated(config, f"assets/{name}", abs_src_path=str(ROOT / "tools" / name)))
    linked = {
        resolved(target, page) for page in files.documentation_pages() for target in LINK.findall(page.content_string)
    }
    for path in sorted(linked):
        if page_of(path).startswith("source/") and (ROOT / path).is_file():
            files.append(
                File.generated(config, page_of(path), content=listing(path), inclusion=InclusionLevel.NOT_IN_NAV)
            )


def resolved(target: str, page: File) -> str:
    """A link's target as a path from the top of the repository."""
    folder = "" if page.src_uri in PAGES.values() else posixpath.dirname(f"docs/{page.src_uri}")
    return posixpath.normpath(posixpath.join(folder, target))


def page_of(path: str) -> str:
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return PAGES.get(path, f"source/{path}.md")


def listing(path: str) -> str:
    """A page that shows a script, or any other text file of the repository."""
    language = {".py": "python", ".toml": "toml", ".cff": "yaml", ".yml": "yaml"}.get(Path(path).suffix, "text")
    text = (ROOT / path).read_text(encoding="utf-8")
    return f"---\nhide: [toc]\nsearch: {{exclude: true}}\n---\n# `{path}`\n\n````{language}\n{text}````\n"


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Point links that work in the repository at the site's pages."""

    def moved(link: re.Match[str]) -> str:
        return posixpath.relpath(page_of(resolved(link[0], page.file)), posixpath.dirname(page.file.src_uri) or ".")

    if page.file.src_uri.startswith("source/"):
        return markdown
    parts = CODE.split(markdown)
    parts[::2] = (LINK.sub(moved, part) for part in parts[::2])
    return "".join(parts)


def on_page_content(content: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    def typeset(equation: re.Match[str]) -> str:
        tag = equation[1]
        tex = html.unescape(equation[2])
        try:
            mathml = LatexToMathML().convert_with_local_state(tex, displaystyle=tag == "div")
        except LatexError as error:
            log.warning("%s has an equation that cannot be typeset: %s", page.file.src_uri, error)
            return equation[0]
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return EQUATION.sub(typeset, content)


@event_priority(-100)
def on_post_build(config: MkDocsConfig) -> None:
    """Give the search its index and its worker as scripts, which a page opened from the disk may load."""
    site = Path(config.site_dir)
    index = (site / "search" / "search_index.json").read_text(encoding="utf-8")
    (site / "search" / "search_index.js").write_text(f"var __index = {index}", encoding="utf-8")
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    script = LOCAL_WORKER % json.dumps(worker.read_text(encoding="utf-8"))
    (site / "search" / "local.js").write_text(script, encoding="utf-8")
