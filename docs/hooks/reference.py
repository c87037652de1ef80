"""A MkDocs hook that lists every public name on the reference page, for mkdocstrings to fill in."""

import slopejax


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "reference.md":
        return markdown
    names = sorted((name for name in slopejax.__all__ if not name.startswith("_")), key=str.lower)
    return "\n\n".join(["# Reference", *(f"::: slopejax.{name}" for name in names)])
