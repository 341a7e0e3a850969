"""The value of an expression, from the table's columns and the allowed functions alone."""

from collections.abc import Mapping

import numpy as np

from pyvarcomp.errors import DataError, FormulaError
from pyvarcomp.sources.formula.expressions import Call, Constant, Expression, Name, Operation, Sum
from pyvarcomp.sources.formula.functions import FUNCTIONS, match_arguments
from pyvarcomp.sources.formula.operators import binary, unary
from pyvarcomp.sources.formula.values import Logical, Numbers, Value, text

# As in R, a column of the same name comes first.
BUILT_IN: dict[str, float | bool] = {"T": True, "F": False, "pi": np.pi}


def evaluate(variable: Expression, columns: Mapping[str, Value], rows: int) -> Value:
    try:
        with np.errstate(all="ignore"):  # NaN and infinity are dealt with by the callers
            value = _value(variable, columns)
    except (DataError, FormulaError) as error:
        raise type(error)(f"cannot evaluate {variable}: {error}") from None
    if len(value) != rows:
        raise FormulaError(f"{variable} does not give one value for each row; use a column in it")
    return value


def _value(expression: Expression, columns: Mapping[str, Value]) -> Value:
    match expression:
        case Name(name):
            return columns[name] if name in columns else _constant(BUILT_IN[name])
        case Constant(value):
            return _constant(value)
        case Sum(parts):
            total = _value(parts[0][1], columns)
            for sign, part in parts[1:]:
                total = binary(sign, total, _value(part, columns))
            return total
        case Operation(symbol, operands):
            values = [_value(operand, columns) for operand in operands]
            return unary(symbol, *values) if len(values) == 1 else binary(symbol, *values)
        case Call(function):
            unnamed, named = match_arguments(expression)
            return FUNCTIONS[function](
                *(_value(argument, columns) for argument in unnamed),
                **{name: _value(argument, columns) for name, argument in named.items()},
            )


def _constant(value: float | bool | str) -> Value:
    if isinstance(value, str):
        return text(np.zeros(1, dtype=np.intp), [value])
    return (Logical if isinstance(value, bool) else Numbers)(np.array([float(value)]))
