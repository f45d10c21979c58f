"""Derived channels: arithmetic on other channels, parsed and never evaluated as Python."""

import ast
import math
import operator
import re
from collections.abc import Callable, Collection, Mapping

from pvedge.common.errors import suggest

MAX_LENGTH = 20_000
MAX_DEPTH = 50
_Values = Mapping[str, float]
_Node = Callable[[_Values], float]
_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_FUNCTIONS: dict[str, Callable[[list[float]], float]] = {
    "abs": lambda values: abs(values[0]),
    "min": min,
    "max": max,
    "mean": lambda values: sum(values) / len(values),
}
_HELP = "Use channels, numbers, + - * /, brackets, and abs, min, max or mean."


class Expression:
    """Raises ValueError for anything but arithmetic on `channels`."""

    def __init__(self, text: str, channels: Collection[str]) -> None:
        self.inputs: list[str] = []
        self.is_linear = True  # then the formula on means equals the mean of the formula
        self._uses = 0
        if len(text) > MAX_LENGTH:
            raise ValueError(f"the expression is over {MAX_LENGTH} characters. Split it in two.")
        source = self._name_inputs(" ".join(text.replace("×", "*").split()), channels)
        try:
            self._root = self._compile(ast.parse(source, mode="eval").body, 0)
        except (SyntaxError, RecursionError, MemoryError, OverflowError):
            raise ValueError(f'cannot read "{text[:80]}". {_HELP}') from None
        if not self.inputs:
            raise ValueError("the expression names no channel. A channel is device.point.")

    def evaluate(self, values: _Values) -> float | None:
        """Missing if an input is missing, or on a division by zero."""
        try:
            result = self._root(values)
        except (KeyError, ZeroDivisionError):
            return None
        return result if math.isfinite(result) else None

    def _name_inputs(self, text: str, channels: Collection[str]) -> str:
        """Swap each channel for an identifier, since names such as inv-1.power are not."""
        for name in sorted((name for name in channels if name in text), key=len, reverse=True):
            pattern = rf"(?<![\w.]){re.escape(name)}(?![\w.])"
            text, found = re.subn(pattern, f"_{len(self.inputs)}", text)
            if found:
                self.inputs.append(name)
        if unknown := re.search(r"[\w-]*[^\W\d][\w-]*\.[\w-]+", text):
            raise ValueError(f'unknown channel "{unknown[0]}". {suggest(unknown[0], channels)}')
        return text

    def _compile(self, node: ast.expr, depth: int) -> _Node:
        if depth > MAX_DEPTH:
            raise SyntaxError
        match node:
            case ast.Constant(value=int() | float() as number):
                constant = float(number)
                return lambda _: constant
            case ast.Name(id=name) if name in (f"_{n}" for n in range(len(self.inputs))):
                self._uses += 1
                return operator.itemgetter(self.inputs[int(name[1:])])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                inner = self._compile(operand, depth + 1)
                return (lambda values: -inner(values)) if isinstance(sign, ast.USub) else inner
            case ast.BinOp():
                return self._compile_chain(node, depth)
            case ast.Call(func=ast.Name(id=name), args=[_, *more], keywords=[]) if (
                name in _FUNCTIONS and not (name == "abs" and more)
            ):
                self.is_linear &= name == "mean"
                arguments = [self._compile(argument, depth + 1) for argument in node.args]
                return lambda values: _FUNCTIONS[name]([part(values) for part in arguments])
        raise SyntaxError

    def _compile_chain(self, node: ast.expr, depth: int) -> _Node:
        """a + b + c + ... as a loop, so that a sum of hundreds of inverters is not deep."""
        links = []
        while isinstance(node, ast.BinOp):
            if type(node.op) not in _OPERATORS:
                raise SyntaxError
            links.append((node.op, node.right))
            node = node.left
        uses_before = self._uses
        first = self._compile(node, depth + 1)
        steps = []
        for sign, right in reversed(links):
            uses_left = self._uses
            steps.append((_OPERATORS[type(sign)], self._compile(right, depth + 1)))
            is_product = isinstance(sign, ast.Mult) and uses_left > uses_before
            if self._uses > uses_left and (is_product or isinstance(sign, ast.Div)):
                self.is_linear = False

        def evaluate(values: _Values) -> float:
            result = first(values)
            for apply, operand in steps:
                result = apply(result, operand(values))
            return result

        return evaluate
