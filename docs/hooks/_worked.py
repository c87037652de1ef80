"""Runs the commands of a page of the manual, and puts what they print and draw on the page.

A page is read from the top, as a reader would follow it in an empty folder:

    ```toml title="slope.toml"           writes that file, in any language
    ```toml title="add to slope.toml"    appends to it
    ```sh run                            runs each line, and shows the output below
    ![...](out/section.png)              a picture, or a link, that a command above has written

The folder is kept after each step, under a hash of the package's source, the examples that the
commands name, and all the steps so far. So only what has changed is run again.
"""

import contextlib
import functools
import hashlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

ROOT = Path(__file__).parents[2]
CACHE = ROOT / "build" / "manual-cache"
OUTPUT = ".output"
PART = re.compile(
    r"^```(?P<info>[^\n]*)\n(?P<body>.*?)^```$|\]\((?P<link>[\w./-]+\.(?:png|html|csv))\)",
    re.DOTALL | re.MULTILINE,
)
FILE = re.compile(r'\w+ title="(?P<appends>add to )?(?P<name>[\w.-]+)"')


def digest(*parts: str | bytes) -> str:
    hashes = (hashlib.sha256(p.encode() if isinstance(p, str) else p).digest() for p in parts)
    return hashlib.sha256(b"".join(hashes)).hexdigest()[:20]


@functools.cache
def source_digest() -> str:
    """Hash what every answer depends on: the package, its pinned versions and the data files."""
    paths = [ROOT / "constraints.txt", *(ROOT / "examples" / "problems").glob("*.csv")]
    for folder in ("slopejax", "kernels"):
        paths += [path for path in (ROOT / folder).rglob("*.*") if path.suffix != ".pyc"]
    return digest(*(path.read_bytes() for path in sorted(paths) if path.is_file()))


def examples_named(commands: str) -> list[bytes]:
    """Read the example problems and scripts that the commands use."""
    names = re.findall(r"slopejax example ([\w-]+)", commands)
    paths = [next((ROOT / "examples" / "problems").rglob(f"{name}.toml")) for name in names]
    paths += re.findall(r"examples/\w+\.py", commands)
    return [(ROOT / path).read_bytes() for path in paths]


def execute(line: str) -> str:
    """Run one `slopejax` or `python` command in the current folder, and return its output."""
    program, *arguments = shlex.split(line, comments=True)
    if program == "python":
        arguments = [str(ROOT / a) if a.startswith("examples/") else a for a in arguments]
        process = subprocess.run(
            [sys.executable, *arguments], capture_output=True, encoding="utf-8"
        )
        code, printed, errors = process.returncode, process.stdout, process.stderr
    elif program == "slopejax":
        from slopejax.cli import main

        # In this process, the commands share their imports and their traced programs.
        stdout, stderr, code = io.StringIO(), io.StringIO(), 0
        with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
            try:
                main(arguments)
            except SystemExit as stop:
                code = stop.code
        printed, errors = stdout.getvalue(), stderr.getvalue()
    else:
        raise ValueError(f"a page may run only slopejax and python: {line}")
    if code:
        raise RuntimeError(f"`{line}` exited with {code}:\n{printed}{errors}")
    return "".join(f"{row.rstrip()}\n" for row in printed.splitlines())


class Page:
    """A reader's folder, as the steps of one page change it.

    Attributes:
        files: The pictures and reports that the page shows, by their paths in the manual.
    """

    def __init__(self, cache: Path = CACHE) -> None:
        self.cache = cache / source_digest()
        self.folder = self.cache / "empty"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.files: dict[str, Path] = {}

    def follow(self, markdown: str) -> str:
        """Take the steps of a page in a subfolder of the manual, and add their results to it."""
        return PART.sub(self._replace, markdown)

    def _replace(self, part: re.Match) -> str:
        if part["link"]:
            return f"]({self._publish(part['link'])})"
        body = part["body"]
        if file := FILE.fullmatch(part["info"]):
            self._step(digest(part[0]), lambda: _write(file["name"], body, bool(file["appends"])))
        elif part["info"] == "sh run":
            self._step(digest(body, *examples_named(body)), lambda: _run(body))
            output = (self.folder / OUTPUT).read_text("utf-8").strip("\n")
            return f"```sh\n{body}```" + (
                f"\n\n```{{ .text .output }}\n{output}\n```" * bool(output)
            )
        return part[0]

    def _step(self, key: str, action) -> None:
        following = self.cache / digest(self.folder.name, key)
        if not following.exists():
            # A step that fails or is interrupted must leave nothing that looks finished.
            draft = following.with_suffix(".draft")
            shutil.rmtree(draft, ignore_errors=True)
            shutil.copytree(self.folder, draft)
            with contextlib.chdir(draft):
                action()
            draft.rename(following)
        self.folder = following

    def _publish(self, link: str) -> str:
        if link.startswith("../"):
            return link
        path = self.folder / link
        if not path.is_file():
            raise FileNotFoundError(f"no command above has written {link}")
        address = f"results/{digest(path.read_bytes())}-{path.name}"
        self.files[address] = path
        return f"../{address}"


def _write(name: str, text: str, appends: bool) -> None:
    before = Path(name).read_text("utf-8") + "\n" if appends else ""
    Path(name).write_text(before + text, "utf-8")


def _run(commands: str) -> None:
    output = ""
    for line in commands.replace("\\\n", " ").splitlines():
        start = time.monotonic()
        with mock.patch.dict(os.environ, COLUMNS="100", PYTHONUTF8="1"):
            output += execute(line)
        print(f"{time.monotonic() - start:5.0f} s  {line}", file=sys.stderr, flush=True)
    Path(OUTPUT).write_text(output, "utf-8")


def remove_stale_results() -> None:
    """Delete the results of other versions of the package."""
    for folder in CACHE.glob("*"):
        if folder.name != source_digest():
            shutil.rmtree(folder)
