"""The data sets that ship with the package."""

from pathlib import Path

CREDITS = {
    "itraxx-crisis": "Creditex mid quotes, printed in J. Hull, Options, Futures, and Other Derivatives",
    "itraxx-averages": "Table 4 of Gouriéroux, Monfort, Mouabbi and Renne, Disastrous Defaults",
    "spx-smile": "computed from Cboe delayed quotes",
    "cds-average-firm": "computed from Markit composite quotes",
}


def bundled_name(source: object) -> str | None:
    """The data set that `source` names, if it names one. A file of that name comes first."""
    if not isinstance(source, str):
        return None
    name = source.strip().lower().replace("_", "-")
    return name if name in CREDITS and not Path(source).is_file() else None


def bundled_path(name: str) -> Path:
    """Where a data set is installed."""
    return Path(__file__).parent / "data" / f"{name}.csv"
