"""HTML in which all text is escaped, unless it was itself made here."""

import html
import re
from collections.abc import Iterable, Mapping, Sequence


class Markup(str):
    """Text that is HTML already."""

    __slots__ = ()


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An element. `class_` gives the attribute `class`."""
    settings = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
    )
    inside = "".join(c if isinstance(c, Markup) else html.escape(str(c)) for c in children)
    closing = "" if name in ("img", "meta") else f"{inside}</{name}>"
    return Markup(f"<{name}{settings}>{closing}")


def facts(items: Mapping[str, object]) -> Markup:
    """Names, each beside its value."""
    return tag("dl", *(tag("div", tag("dt", name), tag("dd", v)) for name, v in items.items()))


def table(head: Sequence[str], rows: Iterable[Sequence[object]], kind: str = "") -> Markup:
    """A table whose first column names the rows. It scrolls if the screen is narrow."""
    names = tag("tr", *(tag("th", name, scope="col") for name in head))
    body = (
        tag("tr", tag("th", first, scope="row"), *(tag("td", cell) for cell in rest))
        for first, *rest in rows
    )
    whole = tag("table", tag("thead", names), tag("tbody", *body))
    return tag("div", whole, class_=f"scrolls {kind}".strip())


def with_code(text: str) -> list[str]:
    """A message's parts, with each `keyword` set as code."""
    parts = re.split(r"`(\w+=?)`", text)
    return [tag("code", part) if at % 2 else part for at, part in enumerate(parts)]


def note(text: str) -> Markup:
    """A paragraph that explains what stands beside it."""
    return tag("p", *with_code(text), class_="note")


def section(title: str, *children: object, **attributes: object) -> Markup:
    """A part of the page."""
    return tag("section", tag("h2", title), *children, **attributes)
