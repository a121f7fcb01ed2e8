"""Attachment points and running coupons, from cells and from headings."""

import numpy as np

from jaxprice.market.cells import SCALES, parse_points
from jaxprice.market.tables import Table


def tranche_points(table: Table, needed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's attachment and detachment as decimals, which the `needed` rows must have."""
    columns = table.find("attach"), table.find("detach")
    if columns == (None, None) and (named := table.find("tranche")) is not None:
        attach, detach = table.each(named, lambda cell: parse_points(cell) or (np.nan, np.nan), float).T
        table.refuse(needed & np.isnan(attach), named, "{cell} is not a tranche such as 3-6%")
        return attach, detach
    low, high = (table.figures(column) for column in columns)
    percent = bool((high.written[high.bare] > 1).any())
    if high.bare.any():
        table.note(f"Attachment points show no unit, and were read as {'percentages' if percent else 'decimals'}.")
    attach, detach = (figures.decimals(100.0 if percent else 1.0) for figures in (low, high))
    for field, values, column, allowed in (
        ("attach", attach, columns[0], "[0, 100)"),
        ("detach", detach, columns[1], "(0, 100]"),
    ):
        table.refuse(needed & np.isnan(values), f"{field}_pct", "a tranche needs it")
        outside = (values < 0) | (values > 1)
        table.refuse(needed & outside, column, f"{{cell}} is outside the allowed range {allowed}, in percent")
    table.refuse(needed & (attach >= detach), columns[0], "{cell} must be below the detachment point")
    if needed.any() and detach[needed].max() <= 0.01:
        unmarked = needed & table.each(columns[1], lambda cell: "%" not in cell, bool) & (high.scale == SCALES["%"])
        table.refuse(
            unmarked, columns[1], "{cell} looks like a decimal, but the column is in percent. If it is right, add %"
        )
    return attach, detach


def running_coupons(table: Table) -> np.ndarray:
    """Each row's running coupon as a decimal, NaN where there is none."""
    column = table.find("running")
    figures = table.figures(column)
    unclear = figures.bare & (figures.written != 0) & (figures.written < 20)
    table.refuse(unclear, column, "{cell} has no unit. Name the column running_bp, or add bp or % to its cells")
    if figures.bare.any():
        table.note("Running coupons show no unit, and were read as basis points.")
    running = figures.decimals(SCALES["bp"])
    table.refuse((running < 0) | (running > 1), column, "{cell} is outside the allowed range [0, 10000] bp")
    table.refuse((running > 0) & (running < 1e-4), column, "{cell} is under 1 bp. Is the unit right?")
    return running
