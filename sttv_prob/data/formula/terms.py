"""A formula as terms, each a product of factors."""

import ast
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import comb, prod

from formulaic import Formula

from sttv_prob.data.formula import syntax
from sttv_prob.errors import InputError
from sttv_prob.limits import MOST_COEFFICIENTS

_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_LOGIC = {"<", ">", "<=", ">=", "==", "!=", "&", "|", "&&", "||", "!", "~"}
_MOST_PRODUCTS = 10**5


@dataclass(frozen=True)
class Factor:
    """A column, or an expression in columns."""

    label: str
    tree: ast.expr
    columns: tuple[str, ...]
    onset: str | None = None  # the column in since(), which is not among `columns`

    @property
    def is_column(self) -> bool:
        """Whether it is a column as it stands."""
        return isinstance(self.tree, ast.Name)

    @property
    def is_declared(self) -> bool:
        """Whether the formula declares it categorical."""
        return not self.is_column and self.label.startswith(("C(", "factor(", "relevel("))


@dataclass(frozen=True)
class Term:
    """The product of some factors and a number."""

    label: str
    factors: tuple[Factor, ...]
    scale: float

    @property
    def onset(self) -> str | None:
        """The column from which its clock runs, or None on the study's clock."""
        return next((factor.onset for factor in self.factors if factor.onset is not None), None)


def _unreadable(formula: str, why: str) -> InputError:
    return InputError(f"Cannot read the formula {formula!r}: {why}")


def _group_end(formula: str, tokens: list[str], start: int) -> int:
    """The position after the bracket that closes the one at ``start``."""
    depth = 0
    for at in range(start, len(tokens)):
        depth += (tokens[at] in _CLOSERS) - (tokens[at] in _CLOSERS.values())
        if depth == 0:
            return at + 1
    raise _unreadable(formula, f"a {tokens[start]!r} is never closed.")


def _top_level(formula: str, tokens: list[str]) -> Iterator[list[str]]:
    """Each token outside brackets, and each bracketed group."""
    at = 0
    while at < len(tokens):
        end = _group_end(formula, tokens, at) if tokens[at] in _CLOSERS else at + 1
        if not tokens[at].isspace():
            yield tokens[at:end]
        at = end


def _split(formula: str, tokens: list[str]) -> Iterator[str | list[str]]:
    """The operators and numbers between factors as text, and each factor as its tokens."""
    parts = list(_top_level(formula, tokens))
    while parts:
        part = parts.pop(0)
        first = part[0]
        if syntax.is_name(first) or (first[0] == "`" and len(first) > 1):
            while parts and (parts[0][0] in ("(", "[") or re.match(r"\.[^\W\d]", parts[0][0])):
                part = part + parts.pop(0)
            yield part
        elif first == "{":
            yield ["(", *part[1:-1], ")"]
        elif first == "(" and any(p[0] in _LOGIC for p in _top_level(formula, part[1:-1])):
            yield ["I", *part]
        elif first in ("(", "["):
            yield from (first, *_split(formula, part[1:-1]), part[-1])
        else:
            yield first


def _since(tokens: list[str], known: Collection[str]) -> Factor:
    inside = [token for token in tokens[2:-1] if not token.isspace()]
    if len(inside) != 1 or inside[0][0] in "'\"":
        raise InputError(
            f"{''.join(tokens)!r} in the formula must name one column and nothing else, as in "
            "since(infected). Compute any other onset as a column first, and put backticks around "
            "a name with spaces or signs."
        )
    (name,) = _factor(inside, known).columns
    tree = ast.Call(
        ast.Name("since", ast.Load()), [ast.Name(syntax.spelling(name), ast.Load())], []
    )
    return Factor(ast.unparse(tree), tree, (), name)


def _factor(tokens: list[str], known: Collection[str]) -> Factor:
    if tokens[:2] == ["since", "("]:
        return _since(tokens, known)
    if len(tokens) > 1:
        tree, columns = syntax.read_expression(tokens, known)
        if not columns:
            raise InputError(f"{''.join(tokens)!r} in the formula uses no column of the data.")
        return Factor(
            columns[0] if isinstance(tree, ast.Name) else ast.unparse(tree), tree, columns
        )
    name = tokens[0].strip("`")
    if name not in known:
        raise syntax.unknown_column(name, known)
    return Factor(name, ast.Name(syntax.spelling(name), ast.Load()), (name,))


def _check_operator(formula: str, sign: str, before: list[str], known: Collection[str]) -> None:
    """Refuse what is no operator between terms, or one that does not do what it seems to."""
    if sign == ".":
        raise _unreadable(formula, '"." is not supported. List the columns: " + ".join(names).')
    if sign in _LOGIC:
        example = "I(~treated)" if sign in "!~" else f"I(a {sign} b)"
        raise _unreadable(formula, f"put {sign!r} inside I(), as in {example}.")
    if sign in ("^", "**") and before[-1:] != [")"]:
        raise _unreadable(formula, f"between terms, {sign!r} is no power. Write I(x{sign}2).")
    if before[-1:] in (["^"], ["**"]):
        if not sign.isdecimal() or not 0 < int(sign) < 20:
            raise _unreadable(formula, "the order of interactions must be a small whole number.")
    elif syntax.is_number(sign):
        if sign in known and before[-1:] != ["-"]:
            raise _unreadable(formula, f"{sign} is a number. For the column, write `{sign}`.")
    elif sign not in ("+", "-", "*", "/", ":", "^", "**", "%in%", "(", ")", "[", "]"):
        raise _unreadable(
            formula,
            f"{sign!r} is out of place. Join terms with +, and put backticks around column names "
            "with spaces or signs.",
        )


def _count_terms(formula: str, parts: list[list[str]]) -> int:
    """At most how many terms some operators and stand-ins expand to. It refuses too many."""
    distinct = len({token for part in parts for token in part if token[0] == "f"})
    count = work = int(distinct > 0)
    for signs in (("+", "-"), ("*", "/", "%in%"), (":",), ("^", "**")):  # the loosest first
        cuts = [at for at, part in enumerate(parts) if part[0] in signs]
        if not cuts:
            continue
        count = _count_terms(formula, parts[: cuts[0]])
        for at, end in pairwise([*cuts, len(parts)]):
            sign, right = parts[at][0], parts[at + 1 : end]
            if sign in ("^", "**"):
                order = int(right[0][0]) if right else 1
                work, count = count**order, sum(comb(count, k + 1) for k in range(order))
            else:
                other = _count_terms(formula, right)
                both = count * other if sign in ("*", ":") else 0
                count = (
                    max(both, count, other) if sign == ":" else count + both + other * (sign != "-")
                )
                work = max(work, both)
            count = min(count, 2**distinct - 1)
        break
    else:
        if len(parts) == 1 and parts[0][0] in _CLOSERS:
            return _count_terms(formula, list(_top_level(formula, parts[0][1:-1])))
    if count > MOST_COEFFICIENTS or work > _MOST_PRODUCTS:
        raise InputError(
            f"The model is too large: the formula multiplies out to {max(count, work):,} products, "
            f"and the limit is {MOST_COEFFICIENTS:,} coefficients. Join main effects with +, and "
            "list only the interactions that you need, since * and ^ give every one."
        )
    return count


@lru_cache(maxsize=64)
def _parse(formula: str, known: tuple[str, ...]) -> tuple[Term, ...]:
    tokens = syntax.tokens_of(formula.strip().removeprefix("~"))
    if any(part == ["~"] for part in _top_level(formula, tokens)) and not re.search(
        r"[-+*:]\s*~", formula
    ):
        raise InputError(
            f"The formula {formula!r} must list covariates only, with no left-hand side. "
            "Name the outcome with `time=` and `event=`, and a start with `entry=`."
        )
    # formulaic sees stand-ins, since it rewrites names in ways that can confuse two columns.
    names: dict[str, str] = {}
    factors: dict[str, Factor] = {}
    written: list[str] = []
    for part in _split(formula, tokens):
        if isinstance(part, str):
            _check_operator(formula, part, written, known)
            written.append(part)
        else:
            factor = _factor(part, known)
            written.append(names.setdefault(ast.unparse(factor.tree), f"f{len(names)}"))
            factors.setdefault(written[-1], factor)
    _count_terms(formula, list(_top_level(formula, written)))
    try:
        products = [[f.expr for f in term.factors] for term in Formula(" ".join(written))]
    except Exception as error:
        raise _unreadable(
            formula,
            "terms and operators must alternate, as in 'a + b * c'. Put arithmetic inside I(), and "
            "backticks around column names with spaces or signs.",
        ) from error
    terms = tuple(_term(product, factors) for product in products if factors.keys() & product)
    if not terms:
        raise InputError(f"The formula {formula!r} names no covariate.")
    return terms


def _term(product: list[str], factors: dict[str, Factor]) -> Term:
    own = tuple(factors[name] for name in product if name in factors)
    labels = (f"`{f.label}`" if f.is_column and ":" in f.label else f.label for f in own)
    if len(clocks := [f.label for f in own if f.onset is not None]) > 1:
        raise InputError(
            f"The formula multiplies {clocks[0]} by {clocks[1]}, but an effect can follow only one "
            "clock. Add them with +. For the effect of having had both, make a column of the later "
            "onset, missing unless both occurred, and add since() of that."
        )
    numbers = [name for name in product if name not in factors]
    return Term(":".join([*numbers, *labels]), own, prod(map(float, numbers)))


def parse(formula: str, known: Iterable[str]) -> tuple[Term, ...]:
    """The terms, in order of degree. An intercept is ignored: the baseline hazard is one."""
    if not isinstance(formula, str):
        raise InputError(f'`formula` must be text such as "age + log(bili)", not {formula!r}.')
    try:
        return _parse(formula, tuple(known))
    except (RecursionError, MemoryError) as error:
        raise _unreadable(formula, "it is nested too deeply.") from error


def factors_of(terms: Iterable[Term]) -> list[Factor]:
    """The distinct factors, in order."""
    return list(dict.fromkeys(factor for term in terms for factor in term.factors))


def clocks_by_column(formula: str, known: Iterable[str]) -> dict[str, set[str | None]]:
    """Every column that a formula names, with the `Term.onset` of the terms that need its value."""
    clocks: dict[str, set[str | None]] = {}
    for term in parse(formula, known):
        for factor in term.factors:
            if factor.onset is not None:
                clocks.setdefault(factor.onset, set())
            for name in factor.columns:
                clocks.setdefault(name, set()).add(term.onset)
    return clocks


def formula_columns(formula: str, known: Iterable[str]) -> dict[str, bool]:
    """The columns that a formula reads as covariates, and whether each is declared categorical."""
    used: dict[str, bool] = {}
    for factor in factors_of(parse(formula, known)):
        for name in factor.columns:
            used[name] = used.get(name, False) or factor.is_declared
    return used
