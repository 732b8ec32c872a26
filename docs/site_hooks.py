"""What MkDocs needs to turn the plain Markdown pages into a site that works offline."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

import harness
import harness.testing

DOCS = Path(__file__).parent
FROM_THE_ROOT = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}


def on_files(files, config):
    for name, source in FROM_THE_ROOT.items():
        files.append(File.generated(config, name, abs_src_path=str(DOCS.parent / source)))
    for picture in (DOCS.parent / "reports").glob("*.png"):
        files.append(File.generated(config, f"reports/{picture.name}", abs_src_path=str(picture)))
    return files


def on_page_markdown(markdown, page, files, **_):
    """Links are written for the repository. One to a file that the site lacks becomes plain text."""
    on_site = {Path(file.abs_src_path).resolve(): file.src_uri for file in files if file.abs_src_path}

    def relink(match):
        text, path, anchor = match.groups()
        target = (Path(page.file.abs_src_path).parent / path).resolve()
        if not target.exists():
            raise PluginError(f"{page.file.src_uri} links to {path}, which does not exist.")
        if target not in on_site:
            return text
        return f"[{text}]({'../' * page.file.src_uri.count('/')}{on_site[target]}{anchor or ''})"

    markdown = re.sub(r"\[([^\[\]]+)\]\((?!https?:)([^)#\s]+)(#[^)]*)?\)", relink, markdown)
    if page.file.src_uri == "api.md":
        names = [f"harness.{name}" for name in sorted(harness.__all__, key=str.lower)]
        names += [f"harness.testing.{name}" for name in harness.testing.__all__]
        markdown += "".join(f"\n\n::: {name}" for name in names)
    return markdown


def on_page_content(content, **_):
    """Mathematics becomes MathML, which browsers typeset with no script."""

    def typeset(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', typeset, content, flags=re.DOTALL)
