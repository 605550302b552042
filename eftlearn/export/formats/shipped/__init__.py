"""Code that is copied into the exports, and runs in other programs' environments. It must not import eftlearn."""

from importlib.resources import files


def shipped(name: str) -> dict[str, str]:
    """The text of one of these files, by its name."""
    return {name: files(__name__).joinpath(name).read_text(encoding="utf-8")}
