"""How a figure says that it has nothing to show."""

from typing import Any

from eftlearn.report.content import Content

NO_LIMITS = "The test events support no limit."
ONE_COEFFICIENT = "It needs two coefficients."


class NothingToShow(Exception):
    """Its text is the reason, which the page gives in place of the figure."""


def required(content: Any, reason: str) -> Any:
    if not content:
        raise NothingToShow(reason)
    return content


def field(results: Content, name: str, reason: str) -> Any:
    """A field that is not empty. The evaluation's own reason for leaving it out goes before `reason`."""
    return required(results[name], results["omitted"].get(name, reason))
