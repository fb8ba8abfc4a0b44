"""Arithmetic on named values. An expression is parsed and walked, and never run as code."""

import ast
import functools
import graphlib
import keyword
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from ppso_mpi.errors import EvaluationError, InputError, unknown

Point = Mapping[str, Any]

_LONGEST_EXPRESSION = 2000  # characters
_MOST_ARGUMENTS = 99  # of a function that takes any number of them
_MOST_NAMES_SHOWN = 20  # of the known variables, in the message about an unknown one
_INTEGER_BITS = 63  # a whole power stays an integer if it fits in this many
_JOINER = "\u00b7"  # a middle dot, which Python allows within a name
_IN_BACKTICKS = re.compile(r"`([^`]+)`")  # any name at all
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*(?:\.\w+)?")


def _power(base: Any, exponent: Any) -> Any:
    """Raise to a power in floating point, so that 9 ** 9 ** 9 overflows at once. Small integers stay so."""
    value = math.pow(base, exponent)
    are_integers = isinstance(base, int) and isinstance(exponent, int)
    if are_integers and 0 <= exponent <= _INTEGER_BITS and abs(value) < 2**_INTEGER_BITS:
        return base**exponent
    return value


def _round(value: Any, digits: Any = None) -> Any:
    """Round to some decimals, or to an integer. As a float, so that a huge negative `digits` is quick."""
    return round(value) if digits is None else round(float(value), digits)


class _Function(NamedTuple):
    """A function that an expression may call."""

    call: Callable[..., Any]
    fewest_arguments: int = 1
    most_arguments: int = 1


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FROM_MATH = "sqrt exp log log10 log2 sin cos tan asin acos atan sinh cosh tanh radians degrees floor ceil"
_FUNCTIONS = {
    **{name: _Function(getattr(math, name)) for name in _FROM_MATH.split()},
    "abs": _Function(abs),
    "round": _Function(_round, 1, 2),
    "atan2": _Function(math.atan2, 2, 2),
    "hypot": _Function(math.hypot, 2, _MOST_ARGUMENTS),
    "min": _Function(min, 2, _MOST_ARGUMENTS),
    "max": _Function(max, 2, _MOST_ARGUMENTS),
}
_CONSTANTS = {"pi": math.pi, "e": math.e}


class Expression:
    """A formula that may use the `known` names. `where` is its key in the config file.

    Attributes:
        names: The names that it does use.
    """

    def __init__(self, where: str, text: str, known: Collection[str]) -> None:
        self._where = where
        self._known = _by_identifier(tuple(known))
        self._quoted: dict[str, str] = {}  # the names in backticks, by the identifiers that stand for them
        self.names: set[str] = set()
        text = _IN_BACKTICKS.sub(lambda match: self._stand_in(match[1], known), text)
        try:
            self._compute = self._function_of(_parse(text, known))
        except (SyntaxError, RecursionError, MemoryError) as error:
            cause = error.msg if isinstance(error, SyntaxError) else "it is nested too deeply"
            raise InputError(f"{self._where} cannot be read ({cause}). Write it like 2 * a + b^2.") from None

    def _stand_in(self, name: str, known: Collection[str]) -> str:
        if name not in known:
            raise unknown(f"variable in {self._where}:", name, known, _MOST_NAMES_SHOWN)
        identifier = f"_{_JOINER}{_JOINER}{len(self._quoted)}"
        self._quoted[identifier] = name
        return f" {identifier} "

    def refuse(self, words: Collection[str]) -> None:
        """Refuse the formula if it uses any of these names, whose values are not all numbers."""
        if unusable := self.names.intersection(words):
            name = min(unusable)
            properties = [known for known in self._known.values() if known.startswith(f"{name}.")]
            advice = f"Use a property, such as {properties[0]}" if properties else "Leave it out"
            raise InputError(f"{self._where} uses {name}, which is not a number. {advice}.")

    def value(self, point: Point) -> Any:
        """Return the formula's value, or raise an `EvaluationError` if it has none."""
        try:
            if any(math.isnan(point[name]) for name in self.names):
                return math.nan  # which Python's min and max may pass over
            value = self._compute(point)
            float(value)  # an integer may be too large
        except (ArithmeticError, ValueError, TypeError) as error:
            raise EvaluationError(f"{self._where} has no value ({error})") from None
        return value

    def _function_of(self, node: ast.expr) -> Callable[[Point], Any]:
        """Return a function that computes this node of the syntax tree at a point."""
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return lambda _: number
            case ast.Name(id=name) if known := self._quoted.get(name) or self._known.get(name):
                self.names.add(known)
                return operator.itemgetter(known)
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda _: _CONSTANTS[name]
            case ast.Name() | ast.Attribute(value=ast.Name()):
                shown = list(self._known.values())[:_MOST_NAMES_SHOWN]
                raise unknown(f"variable in {self._where}:", ast.unparse(node), shown)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], [left, right])
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], [operand])
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._applied(self._look_up(name, len(arguments)), arguments)
        written = ast.unparse(node).replace(_JOINER, ".")
        raise InputError(
            f"{self._where} may hold only arithmetic, which {written!r} is not. Use numbers, "
            "variables, + - * / ^ and functions such as sqrt."
        )

    def _look_up(self, name: str, argument_count: int) -> Callable[..., Any]:
        """Return the function of this name, if there is one and it takes so many arguments."""
        if name not in _FUNCTIONS:
            raise unknown(f"function in {self._where}:", name, _FUNCTIONS)
        function, fewest, most = _FUNCTIONS[name]
        if not fewest <= argument_count <= most:
            raise InputError(f"{self._where} gives {name} {argument_count} values. Give it {fewest}.")
        return function

    def _applied(self, function: Callable[..., Any], nodes: list[ast.expr]) -> Callable[[Point], Any]:
        """Return a function that applies `function` to the values of these nodes at a point."""
        operands = [self._function_of(node) for node in nodes]
        return lambda point: function(*(operand(point) for operand in operands))


@functools.lru_cache(maxsize=4)  # thousands of formulas may share thousands of names
def _by_identifier(names: tuple[str, ...]) -> Mapping[str, str]:
    """Return the names by the form in which Python's parser gives them, which is normalised."""
    return {unicodedata.normalize("NFKC", _as_identifier(name)): name for name in names}


def _as_identifier(name: str) -> str:
    """Return a name in a form that Python parses as one word, though it is `steel.yield` or `lambda`."""
    return name + _JOINER if keyword.iskeyword(name) else name.replace(".", _JOINER)


def _parse(text: str, known: Collection[str]) -> ast.expr:
    if len(text) > _LONGEST_EXPRESSION:
        raise SyntaxError(f"it is longer than {_LONGEST_EXPRESSION} characters")
    # ^ is a power, as in a spreadsheet, and binds as tightly as one.
    in_python = text.replace("^", "**")
    in_python = _NAME.sub(lambda name: _as_identifier(name[0]) if name[0] in known else name[0], in_python)
    on_one_line = " ".join(in_python.split())
    return ast.parse(on_one_line, mode="eval").body


def in_dependency_order(expressions: Mapping[str, Expression], kind: str) -> dict[str, Expression]:
    """Order the expressions so that each comes after those that it uses. `kind` says what they are."""
    dependencies = {name: expression.names for name, expression in expressions.items()}
    try:
        order = list(graphlib.TopologicalSorter(dependencies).static_order())
    except graphlib.CycleError as error:
        _, names = error.args
        circle = " -> ".join(names)
        raise InputError(f"{kind} depend on each other: {circle}. Break the circle.") from None
    return {name: expressions[name] for name in order if name in expressions}
