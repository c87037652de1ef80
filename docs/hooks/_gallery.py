"""Writes the gallery's pages from `docs/gallery/entries.toml`."""

import re
import tomllib

from _worked import ROOT

ENTRIES = tomllib.loads((ROOT / "docs" / "gallery" / "entries.toml").read_text("utf-8"))


def groups() -> dict[str, dict[str, dict]]:
    """Return the entries by their names, under the titles of their groups."""
    grouped: dict[str, dict[str, dict]] = {}
    for name, entry in ENTRIES.items():
        grouped.setdefault(entry["group"], {})[name] = entry
    return grouped


def steps(entry: dict) -> str:
    """Return an entry's commands and pictures, for `Page.follow`."""
    example = entry["example"]
    command = f"slopejax {entry.get('command', 'run')} {example}.toml"
    command = " \\\n    ".join([f"{command} --out out", *entry.get("options", [])])
    pictures = [
        f"![{entry['title']}](out/{name}.png)" for name in entry.get("pictures", ["section"])
    ]
    return "\n\n".join(
        [
            f"```sh run\nslopejax example {example}\n{command}\n```",
            *pictures,
            "[Open the report of this run](out/report.html).",
        ]
    )


def page(entry: dict, followed: str) -> str:
    """Lay out an entry's page, from its `steps` with their results."""
    example = f"{entry['example']}.toml"
    problem = next((ROOT / "examples" / "problems").rglob(example)).read_text("utf-8")
    first, *others = pictures(followed)
    answer, report = followed[: followed.index(first)], followed.splitlines()[-1]
    changed = (
        [f'!!! note "Changed from the file"\n\n    {entry["changed"]}']
        if "changed" in entry
        else []
    )
    return "\n\n".join(
        [
            f"# {entry['title']}",
            entry["text"].strip(),
            first,
            "## The problem file",
            f'```toml title="{example}"\n{problem}```',
            "## The answer",
            *changed,
            answer,
            *others,
            report,
        ]
    )


def pictures(markdown: str) -> list[str]:
    return re.findall(r"^!\[.*\)$", markdown, re.MULTILINE)


def cards(pages: dict[str, str]) -> str:
    """Lay out a card for each page, with its first picture."""
    parts = []
    for group, entries in groups().items():
        items = [
            f"- [{pictures(pages[name])[0]}{{ loading=lazy }} {entry['title']}]({name}.md)"
            for name, entry in entries.items()
        ]
        parts += [
            f"## {group}",
            '<div class="grid cards gallery" markdown>',
            "\n".join(items),
            "</div>",
        ]
    return "\n\n".join(parts)
