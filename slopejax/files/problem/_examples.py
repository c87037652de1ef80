"""The example problems that ship with the package."""

from pathlib import Path

from slopejax._errors import check_choice


def example_files(with_terrains: bool = False) -> dict[str, Path]:
    """Return the path of each example problem that is a section, and optionally of the others, by its name.

    A wheel holds them inside the package, and a checkout holds them in `examples/problems/`.
    """
    package = Path(__file__).parents[2]
    folder = (
        package / "_examples"
        if (package / "_examples").is_dir()
        else package.parent / "examples" / "problems"
    )
    return {
        path.stem: path for path in sorted(folder.glob("**/*.toml" if with_terrains else "*.toml"))
    }


def example(name: str) -> Path:
    """Find an example problem that ships with the package.

    Args:
        name: A name that `slopejax example` lists, such as "embankment".

    Returns:
        The path of its problem file, for `load_problem` or `run`.

    Examples:
        >>> import slopejax as sj
        >>> sj.example("embankment").name
        'embankment.toml'
    """
    examples = example_files(with_terrains=True)
    check_choice("example", name, examples)
    return examples[name]
