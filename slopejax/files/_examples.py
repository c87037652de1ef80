"""The example problems that ship with the package."""

from pathlib import Path

from slopejax._errors import check_choice


def example_files() -> dict[str, Path]:
    """The wheel holds them in the package; a checkout holds them in `examples/`."""
    package = Path(__file__).parents[1]
    folder = (
        package / "_examples"
        if (package / "_examples").is_dir()
        else package.parent / "examples" / "problems"
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def example(name: str) -> Path:
    """The path of an example problem file, by a name that `slopejax example` lists."""
    examples = example_files()
    check_choice("example", name, examples)
    return examples[name]
