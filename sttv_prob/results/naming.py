"""Terms and columns under the names that a reader knows them by. No formula is run."""

import re
from collections.abc import Mapping
from dataclasses import replace
from math import floor, isclose
from typing import Any, NamedTuple

from sttv_prob.data.schema import Schema
from sttv_prob.errors import InputError, unknown_name

_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_CATEGORIES = re.compile(rf"(?:(?:C|factor|as\.factor|relevel|cut)\(\s*)+({_NAME})\s*[,)]")
_CALL = re.compile(rf"(?:np\.)?(\w+)\(\s*({_NAME})\s*(,.*)?\)")
_CURVES = ("ns", "bs", "cr", "cs", "cc", "poly")
# By function: the title, and what one unit of it is.
_TRANSFORMS = {
    "center": ("{}", "per unit"),
    "scale": ("{}", "per standard deviation"),
    "standardize": ("{}", "per standard deviation"),
    "log": ("{}", "per 2.72-fold increase"),
    "log2": ("{}", "per doubling"),
    "log10": ("{}", "per tenfold increase"),
    "sqrt": ("the square root of {}", "per unit"),
}


class Name(NamedTuple):
    """How to speak of a term."""

    title: str
    comparison: str  # completes "The hazard is higher ..."
    per: str = ""  # the step of a quantity that the hazard ratio is for
    caution: str = ""  # why the hazard ratio cannot be read alone
    is_group: bool = False  # a level within which another factor's effect holds


def column_label(schema: Schema, column: str) -> str:
    """A column's label, or else its name."""
    column = column.strip("`")
    return schema.labels.get(column, column)


def relabelled(schema: Schema, labels: Any, time_unit: Any) -> Schema:
    """The schema with a user's labels added, and the user's unit of time."""
    labels = {} if labels is None else labels
    if not isinstance(labels, Mapping) or not all(isinstance(v, str) for v in labels.values()):
        raise InputError('`labels` must map columns to text, such as {"bili": "Bilirubin"}.')
    if not (time_unit is None or (isinstance(time_unit, str) and time_unit.strip())):
        raise InputError(f'`time_unit` must be a word such as "days", not {time_unit!r}.')
    known = [*schema.encoding.columns, *schema.roles.columns()]
    for name in labels:
        if str(name) not in known:
            raise unknown_name("column of the model called", name, known)
    return replace(
        schema,
        labels=schema.labels | {str(name): text for name, text in labels.items()},
        time_unit=time_unit or schema.time_unit,
    )


def level_label(schema: Schema, column: str, level: Any) -> str:
    """A level's label, or else its code."""
    text = re.sub(r"^(-?\d+)\.0$", r"\1", str(level))
    text = schema.value_labels.get(column.strip("`"), {}).get(text, text)
    return {"True": "yes", "False": "no"}.get(text, text)


def _expression(schema: Schema, code: str) -> str:
    """Code without its wrapper, and with each column's label."""
    while inner := re.fullmatch(r"(?:I|C|factor)\((.*)\)|\{(.*)\}", code):
        code = inner[1] or inner[2]
    code = code.replace(" ** ", "^").replace("np.", "").replace(" == ", " = ")
    return re.sub(
        rf"""("[^"]*"|'[^']*')|{_NAME}""", lambda m: m[1] or column_label(schema, m[0]), code
    )


def _against(label: str, level: str, reference: str) -> Name:
    if (level, reference) == ("yes", "no"):
        return Name(f"{label}: yes against no", f"with {label} than without")
    return Name(
        f"{label}: {level} against {reference}", f"for {label} = {level} than for {reference}"
    )


def _category(schema: Schema, factor: str, field: str) -> Name:
    encoding = schema.encoding
    column = found[1] if (found := _CATEGORIES.match(factor)) else factor
    known = column.strip("`") in encoding.levels
    label = column_label(schema, column) if known else _expression(schema, factor)
    levels = [str(level) for level in encoding.factor_levels[factor]]
    if field.startswith("T.") and field[2:] in levels:
        left_out = [
            level
            for level in levels
            if not any(f"{factor}[T.{level}]" in term for term in encoding.terms)
        ]
        reference = level_label(schema, column, left_out[0]) if left_out else "the reference"
        return _against(label, level_label(schema, column, field[2:]), reference)
    if field.startswith("S.") and field[2:] in levels:
        return _against(label, level_label(schema, column, field[2:]), "the average of its levels")
    if field in levels:  # as an indicator, in an interaction
        group = f"{label} = {level_label(schema, column, field)}"
        return Name(group, f"for {group}", is_group=True)
    title = f"{label}: contrast {field.lstrip('.')} of its levels"
    return Name(title, f"along {title}", "per unit", _TOGETHER)


_TOGETHER = "One of several terms of a variable, which have a meaning only together."
_INTERACTION = (
    "An interaction: the factor by which one variable's hazard ratio changes with the other."
)


def _quantity(label: str, per: str = "per unit") -> Name:
    return Name(f"{label}, {per}", f"at larger values of {label}", per)


def _factor(schema: Schema, factor: str, field: str | None) -> Name:
    """One factor of a term. ``field`` is what follows it in square brackets."""
    if factor in schema.encoding.factor_levels and field is not None:
        return _category(schema, factor, field)
    if factor.strip("`") in schema.encoding.levels:
        return _quantity(column_label(schema, factor))
    if call := _CALL.fullmatch(factor):
        function, label = call[1], column_label(schema, call[2])
        if function == "since":
            return Name(f"After {label}", f"after {label} than without it")
        if function in _CURVES:
            title = f"{label}: part {field} of its curve"
            return Name(title, f"along part {field} of the curve in {label}", "per unit", _TOGETHER)
        if function in _TRANSFORMS and not call[3]:
            return _quantity(_TRANSFORMS[function][0].format(label), _TRANSFORMS[function][1])
    return _quantity(_expression(schema, factor) + f", part {field}" * (field is not None))


def _factors(source: str) -> list[str]:
    """Split a product at the colons that are outside all brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r"""`[^`]*`|"[^"]*"|'[^']*'|.""", source, re.DOTALL):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == ":" and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return parts


def variable_label(schema: Schema, source: str) -> str:
    """A part of the formula, such as a categorical or a spline, by the columns that it reads."""
    encoding = schema.encoding
    term = encoding.variables[source][0]
    columns = [*encoding.onsets[term : term + 1], *encoding.reads[term]]
    return " × ".join(column_label(schema, column) for column in columns if column)


def two_values(schema: Schema, term: int) -> tuple[int, int] | None:
    """The values of a term that takes only two neighbouring whole numbers, such as 0 and 1.

    No other whole numbers with its mean have so small a variance.
    """
    low, share = divmod(float(schema.centre[term]), 1)
    exact = share > 0 and isclose(schema.scale[term] ** 2, share * (1 - share), rel_tol=1e-9)
    return (floor(low), floor(low) + 1) if exact else None


def name_of(schema: Schema, term: int) -> Name:
    """A term's name for a reader."""
    encoding = schema.encoding
    text, source = encoding.terms[term], encoding.sources[term]
    factors = [source] if source in encoding.levels else _factors(source)
    pattern = "".join(rf"(?:({re.escape(f)})(?:\[(.*?)\])?(?::|$))?" for f in factors)
    if not (found := re.fullmatch(pattern, text, re.DOTALL)):
        return _quantity(text)
    pairs = zip(found.groups()[::2], found.groups()[1::2], strict=True)
    parts = [_factor(schema, factor, field) for factor, field in pairs if factor]
    if len(parts) > 1:
        return _interaction(parts)
    (name,) = parts
    if name.per == "per unit" and not name.caution and (values := two_values(schema, term)):
        label = name.title.removesuffix(", per unit")
        low, high = (level_label(schema, source, value) for value in values)
        condition = re.search("[<>=&|]|%in%", source) and source.strip("`") not in encoding.levels
        name = _against(label, *(("yes", "no") if condition else (high, low)))
    return name._replace(caution=name.caution or _caution(schema, term))


def _interaction(parts: list[Name]) -> Name:
    within = " and ".join(part.title for part in parts if part.is_group)
    if within and (rest := [part for part in parts if not part.is_group]):
        name = rest[0] if len(rest) == 1 else _interaction(rest)
        where = f", where {within}"
        return name._replace(title=name.title + where, comparison=name.comparison + where)
    titles = [part.title.removesuffix(", per unit") for part in parts]
    title = " × ".join(f"({t})" if ":" in t or "," in t else t for t in titles)
    per = "per unit" * any(part.per for part in parts)
    return Name(title, f"with the interaction {title} than without it", per, _INTERACTION)


def _caution(schema: Schema, term: int) -> str:
    """What the term's sharing a column with other terms means for it."""
    encoding = schema.encoding
    onsets = encoding.onsets or (None,) * len(encoding.terms)
    reads = [{*read, onset} - {None} for read, onset in zip(encoding.reads, onsets, strict=True)]
    others = [
        read
        for read, source in zip(reads, encoding.sources, strict=True)
        if source != encoding.sources[term] and read & reads[term]
    ]
    if reads[term] in others:
        return _TOGETHER
    partners = sorted(str(name) for name in set().union(*others) - reads[term])
    if not partners:
        return ""
    if exposures := [name for name in partners if name in encoding.onset_columns]:
        return f"It holds before {', '.join(column_label(schema, name) for name in exposures)}."
    labels = ", ".join(column_label(schema, name) for name in partners)
    return f"It holds where the terms of {labels} are zero or at the reference level."
