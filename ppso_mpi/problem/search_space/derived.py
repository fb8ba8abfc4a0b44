"""Variables derived from others by arithmetic. An expression is parsed and walked, and never run as code."""

import ast
import graphlib
import math
import operator
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from ppso_mpi.errors import EvaluationError, InputError, unknown

Point = Mapping[str, Any]

_LONGEST_EXPRESSION = 2000  # characters
_MOST_ARGUMENTS = 99  # of a function that takes any number of them
_MOST_NAMES_SHOWN = 20  # of the known variables, in the message about an unknown one
_INTEGER_BITS = 63  # a whole power stays an integer if it fits in this many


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
    """The formula of one derived variable, which may use the `known` variables.

    `value(point)` computes it, and `names` holds the variables that it does use.
    """

    def __init__(self, name: str, text: str, known: Collection[str]) -> None:
        self._where = f"derived.{name}"
        # Python's parser normalises the names that it reads.
        self._known = {unicodedata.normalize("NFKC", variable): variable for variable in known}
        self.names: set[str] = set()
        try:
            self.value = self._function_of(_parse(text))
        except (SyntaxError, RecursionError, MemoryError) as error:
            cause = error.msg if isinstance(error, SyntaxError) else "it is nested too deeply"
            raise InputError(f"{self._where} cannot be read ({cause}). Write it like 2 * a + b^2.") from None

    def _function_of(self, node: ast.expr) -> Callable[[Point], Any]:
        """Return a function that computes this node of the syntax tree at a point."""
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return lambda _: number
            case ast.Name(id=name) if name in self._known:
                self.names.add(self._known[name])
                return operator.itemgetter(self._known[name])
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda _: _CONSTANTS[name]
            case ast.Name(id=name):
                shown = list(self._known.values())[:_MOST_NAMES_SHOWN]
                raise unknown(f"variable in {self._where}:", name, shown)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], [left, right])
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], [operand])
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._applied(self._look_up(name, len(arguments)), arguments)
        raise InputError(
            f"{self._where} may hold only arithmetic, which {ast.unparse(node)!r} is not. Use numbers, "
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


def _parse(text: str) -> ast.expr:
    if len(text) > _LONGEST_EXPRESSION:
        raise SyntaxError(f"it is longer than {_LONGEST_EXPRESSION} characters")
    # ^ is a power, as in a spreadsheet, and binds as tightly as one.
    in_python = text.replace("^", "**")
    on_one_line = " ".join(in_python.split())
    return ast.parse(on_one_line, mode="eval").body


class Derived:
    """Computes all the derived variables of a problem, which may use each other in any order.

    Args:
        texts: Each derived variable's expression, by name.
        numeric: The names of the searched variables that are numbers.
        others: The names of the rest, which no expression may use.
    """

    def __init__(self, texts: Mapping[str, str], numeric: Collection[str], others: Collection[str]) -> None:
        known = [*numeric, *others, *texts]
        expressions = {name: Expression(name, text, known) for name, text in texts.items()}
        for name, expression in expressions.items():
            if name in numeric or name in others:
                raise InputError(f"{name} is both a variable and derived. Rename or remove one.")
            if unusable := expression.names.intersection(others):
                raise InputError(f"derived.{name} uses {min(unusable)}, which is not a number. Leave it out.")
        self._expressions = _in_dependency_order(expressions)
        self.names = list(texts)

    def values(self, point: Point) -> dict[str, Any]:
        """Return the derived variables at a point, by name. One with no finite value fails the evaluation."""
        known = dict(point)
        for name, expression in self._expressions.items():
            try:
                known[name] = expression.value(known)
                if not math.isfinite(known[name]):
                    raise OverflowError("it is not finite")
            except (ArithmeticError, ValueError, TypeError) as error:
                raise EvaluationError(f"the derived variable {name} has no value ({error})") from None
        return {name: known[name] for name in self.names}

    def sources(self, names: Collection[str]) -> set[str]:
        """Return every variable that the derived ones among `names` use, directly or through others."""
        found: set[str] = set()
        for name, expression in reversed(self._expressions.items()):
            if name in names or name in found:
                found |= expression.names
        return found


def _in_dependency_order(expressions: dict[str, Expression]) -> dict[str, Expression]:
    """Order the expressions so that each comes after those that it uses."""
    dependencies = {name: expression.names for name, expression in expressions.items()}
    try:
        order = list(graphlib.TopologicalSorter(dependencies).static_order())
    except graphlib.CycleError as error:
        _, names = error.args
        circle = " -> ".join(names)
        raise InputError(f"derived variables depend on each other: {circle}. Break the circle.") from None
    return {name: expressions[name] for name in order if name in expressions}
