"""One factor of a formula, such as ``log(`CD4+`)``, from R's or Python's spelling to a tree.

A column is a `Name` whose id is the column as a formula spells it, with backticks if it needs them.
So a tree prints as its label, and no two columns share an id.
"""

import ast
import keyword
import re
import unicodedata
from collections.abc import Collection
from functools import reduce

from sttv_prob.data.formula.functions import FUNCTIONS, MODULES, unknown_function
from sttv_prob.errors import InputError, unknown_name
from sttv_prob.parallel import one_at_a_time

_TOKEN = re.compile(
    r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])"""
    r"|(?:[\w.]|[^\s\x00-\x7f])+|%(?:in|/|)%|\*\*|&&|\|\||[<>=!]=|\s+|."
)
# As words, the logical operators bind as R's do: looser than a comparison.
_OPERATORS = {
    "^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not ",
    "%in%": " in ", "%%": "%", "%/%": "//",
}  # fmt: skip
_SCOPES = (ast.Lambda, ast.ListComp, ast.GeneratorExp, ast.SetComp, ast.DictComp)


def tokens_of(text: str) -> list[str]:
    """Names, quoted names, strings, numbers, spaces and signs, which join up to the text."""
    return _TOKEN.findall(text)


def is_name(token: str) -> bool:
    """Whether a token is an unquoted name. R's may hold dots."""
    return bool(re.match(r"[\w.]|[^\s\x00-\x7f]", token)) and not is_number(token) and token != "."


def is_number(token: str) -> bool:
    """Whether a token is a number."""
    return bool(re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", token))


def spelling(column: str) -> str:
    """A column's name inside an expression."""
    plain = column.isidentifier() and not keyword.iskeyword(column)
    return column if plain else f"`{column}`"


def unknown_column(name: str, known: Collection[str]) -> InputError:
    """The error for a name that is no column, which may be part of one that lacks its backticks."""
    error = unknown_name("column", name, known)
    for column in known:
        if name and name in column and spelling(column) != column:
            return InputError(f"{error} A name with spaces or signs needs backticks: `{column}`.")
    return error


def _as_python(tokens: list[str], known: Collection[str]) -> tuple[str, dict[str, str]]:
    """Python's spelling, and the columns behind the stand-ins for names that it cannot spell."""
    parts, columns = [], {}
    for at, token in enumerate(tokens):
        name, rest = token[1:-1] if len(token) > 1 and token[0] == "`" else None, ""
        following = next((later for later in tokens[at + 1 :] if later.strip()), "")
        if is_name(token) and following == "=":
            token = token.replace(".", "_").replace("Boundary", "boundary")
        elif token.startswith(("as.", "is.")) and following == "(" and token not in FUNCTIONS:
            raise unknown_function(token)
        elif is_name(token) and token not in FUNCTIONS:
            stem = token.rpartition(".")[0] if following == "(" else token
            while "." in stem and stem not in known:
                stem = stem.rpartition(".")[0]
            # Python would read a dot as an attribute, and the micro sign as a Greek mu.
            altered = not stem.isidentifier() or unicodedata.normalize("NFKC", stem) != stem
            if stem and stem in known and altered:
                name, rest = stem, token[len(stem) :]
        elif token in FUNCTIONS and "." in token:
            token = token.partition(".")[2]  # as.factor is factor
        if name is None:
            parts.append(" " if token.isspace() else _OPERATORS.get(token, token))
        else:
            columns[stand_in := f"__column_{at}__"] = name
            parts.append(f" {stand_in}{rest} ")
    return "".join(parts).strip(), columns


class _Resolver(ast.NodeTransformer):
    """Finds the columns, refuses unknown names, and writes all logic as &, | and ~."""

    def __init__(self, known: Collection[str], stand_ins: dict[str, str], tree: ast.expr):
        self._known, self._stand_ins = known, stand_ins
        # Lambdas and comprehensions are plain Python on single values, with names of their own.
        scopes = [node for node in ast.walk(tree) if isinstance(node, _SCOPES)]
        self._by_value = {node for scope in scopes for node in ast.walk(scope)}
        self._bound = {node.arg for node in self._by_value if isinstance(node, ast.arg)} | {
            node.id
            for node in self._by_value
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        self.columns: dict[str, None] = {}

    def _column(self, name: str) -> ast.Name:
        if name not in self._known:
            raise unknown_column(name, self._known)
        self.columns[name] = None
        return ast.Name(spelling(name), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        is_local = node in self._by_value and node.id in self._bound
        if is_local or (node.id in FUNCTIONS and node.id not in self._known):
            return node
        return self._column(self._stand_ins.get(node.id, node.id))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        owner = getattr(node.value, "id", None)
        if owner == "pd" and owner not in self._known:
            raise unknown_function(f"pd.{node.attr}")
        return node if owner in MODULES else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (quoted := quoted_column(node)) is not None:
            self._column(quoted)
            return node
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        elif node.func.id not in FUNCTIONS:
            raise unknown_function(self._stand_ins.get(node.func.id, node.func.id))
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(argument) for argument in node.keywords]
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        if node in self._by_value:
            return self.generic_visit(node)
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda a, b: ast.BinOp(a, operator, b), map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        negates = isinstance(node.op, ast.Not) and node not in self._by_value
        return ast.UnaryOp(ast.Invert() if negates else node.op, self.visit(node.operand))


def quoted_column(node: ast.AST) -> str | None:
    """The column that a node such as ``Q("odd name")`` reads."""
    match node:
        case ast.Call(ast.Name("Q"), [ast.Constant(name)], []):
            return str(name)
    return None


def read_expression(tokens: list[str], known: Collection[str]) -> tuple[ast.expr, tuple[str, ...]]:
    """The tree of an expression, and the columns that it reads."""
    text, stand_ins = _as_python(tokens, known)
    try:
        with one_at_a_time():
            tree = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise InputError(
            f"Cannot read the formula at {''.join(tokens)!r}: {getattr(error, 'msg', error)}. Put "
            "backticks around column names with spaces or signs, and around Python's keywords."
        ) from error
    resolver = _Resolver(known, stand_ins, tree)
    return ast.fix_missing_locations(resolver.visit(tree)), tuple(resolver.columns)
