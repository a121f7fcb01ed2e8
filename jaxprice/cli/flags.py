"""Giving a command the flags for reading and selecting quotes, without listing them in its signature."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from jaxprice.cli import reading

_FLAGS = {
    "maturity": reading.Maturity,
    "moneyness": reading.Moneyness,
    "dates": reading.Dates,
    "instruments": reading.Instruments,
    "names": reading.Names,
    "date": reading.Date,
    "rate": reading.Rate,
    "dividend_yield": reading.DividendYield,
    "spot": reading.Spot,
    "in_the_money": reading.InTheMoney,
    "unit": reading.Unit,
    "running_bp": reading.RunningBp,
    "date_order": reading.DateOrder,
    "decimal": reading.Decimal,
    "encoding": reading.Encoding,
    "sheet": reading.Sheet,
}


def reads_quotes(command: Callable[..., None]) -> Callable[..., None]:
    """Decorate a command that takes `**flags`: typer passes there each flag that the command does not declare."""
    own = {p.name: p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD}
    added = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=False if name == "in_the_money" else None, annotation=kind
        )
        for name, kind in _FLAGS.items()
        if name not in own
    ]

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        command(**arguments)

    parameters = [*own.values(), *added]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags
