"""Variables derived from others by arithmetic. An expression is parsed and walked, and never run as code."""

import ast
import graphlib
import math
import operator
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Any

from ppso_mpi.errors import EvaluationError, InputError, unknown

Point = Mapping[str, Any]
_LONGEST = 2000  # characters


def _power(base: Any, exponent: Any) -> Any:
    """In floating point, so that 9 ** 9 ** 9 overflows at once. Small whole results stay whole."""
    value = math.pow(base, exponent)
    is_whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0
    return base**exponent if is_whole and abs(value) < 2**63 and exponent < 64 else value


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
_OF_ONE = "sqrt exp log log10 log2 sin cos tan asin acos atan sinh cosh tanh radians degrees floor ceil"
# Each function, with its least and greatest number of arguments.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int, int]] = {
    **{name: (getattr(math, name), 1, 1) for name in _OF_ONE.split()},
    "abs": (abs, 1, 1),
    "round": (lambda value, digits=None: round(value if digits is None else float(value), digits), 1, 2),
    "atan2": (math.atan2, 2, 2),
    "hypot": (math.hypot, 2, 99),
    "min": (min, 2, 99),
    "max": (max, 2, 99),
}
_CONSTANTS = {"pi": math.pi, "e": math.e}


class Expression:
    def __init__(self, name: str, text: str, known: Collection[str]) -> None:
        self._where = f"derived.{name}"
        self._known = {unicodedata.normalize("NFKC", each): each for each in known}  # as the parser has them
        self.names: set[str] = set()
        try:
            if len(text) > _LONGEST:
                raise SyntaxError(f"it is longer than {_LONGEST} characters")
            # ^ is a power, as in a spreadsheet, and binds as tightly as one.
            tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval")
            self.value = self._function_of(tree.body)
        except (SyntaxError, RecursionError, MemoryError) as error:
            cause = error.msg if isinstance(error, SyntaxError) else "it is nested too deeply"
            raise InputError(f"{self._where} cannot be read ({cause}). Write it like 2 * a + b^2.") from None

    def _function_of(self, node: ast.expr) -> Callable[[Point], Any]:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return lambda _: number
            case ast.Name(id=name) if name in self._known:
                self.names.add(self._known[name])
                return operator.itemgetter(self._known[name])
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda _: _CONSTANTS[name]
            case ast.Name(id=name):
                raise unknown(f"variable in {self._where}:", name, list(self._known.values())[:20])
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], [left, right])
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], [operand])
            case ast.Call(ast.Name(id=name), arguments, []):
                if name not in _FUNCTIONS:
                    raise unknown(f"function in {self._where}:", name, _FUNCTIONS)
                function, least, most = _FUNCTIONS[name]
                if not least <= len(arguments) <= most:
                    raise InputError(f"{self._where} gives {name} {len(arguments)} values. Give it {least}.")
                return self._applied(function, arguments)
        raise InputError(
            f"{self._where} may hold only arithmetic, which {ast.unparse(node)!r} is not. Use numbers, "
            "variables, + - * / ^ and functions such as sqrt."
        )

    def _applied(self, function: Callable[..., Any], nodes: list[ast.expr]) -> Callable[[Point], Any]:
        operands = [self._function_of(node) for node in nodes]
        return lambda point: function(*(operand(point) for operand in operands))


class Derived:
    """Expressions may use each other, in any order."""

    def __init__(self, texts: Mapping[str, str], numeric: Collection[str], others: Collection[str]) -> None:
        known = [*numeric, *others, *texts]
        expressions = {name: Expression(name, text, known) for name, text in texts.items()}
        for name, expression in expressions.items():
            if name in numeric or name in others:
                raise InputError(f"{name} is both a variable and derived. Rename or remove one.")
            if words := expression.names.intersection(others):
                raise InputError(f"derived.{name} uses {min(words)}, which is not a number. Leave it out.")
        try:
            order = graphlib.TopologicalSorter({name: each.names for name, each in expressions.items()})
            self._expressions = {name: expressions[name] for name in order.static_order() if name in texts}
        except graphlib.CycleError as error:
            circle = " -> ".join(error.args[1])
            raise InputError(f"derived variables depend on each other: {circle}. Break the circle.") from None
        self.names = list(texts)

    def values(self, point: Point) -> dict[str, Any]:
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
        """All that the derived variables among these names are made from."""
        found: set[str] = set()
        for name, expression in reversed(self._expressions.items()):
            if name in names or name in found:
                found |= expression.names
        return found
