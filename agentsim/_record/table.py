"""The table of iterations and the summary. A run and its replay build both from the same events."""

import math
from array import array
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

Event = dict[str, Any]

METRICS = (
    "solution_residual",
    "stationarity_residual",
    "objective_residual",
    "consensus_residual",
    "consensus_error",
    "gradient_norm",
    "objective",
    "criticality",
)
COLUMNS = (
    *("iteration", "eta", "rounds", "messages", "dropped", "resent", "bytes", "time"),
    *METRICS,
    *("delivered", "duplicated", "acks", "eta_violations"),
)
TOTALS = (
    "rounds",
    "messages",
    "delivered",
    "dropped",
    "resent",
    "duplicated",
    "acks",
    "bytes",
    "eta_violations",
)
_LAST = ("eta", "consensus_error", "gradient_norm", "objective", "criticality")


def row_of(event: Event) -> dict[str, Any]:
    """An `iteration` event as a row. It is logged once its last message has landed, which may be later."""
    return {name: event["finished" if name == "time" else name] for name in COLUMNS}


class Table:
    """Rows kept as packed floats, 160 bytes each."""

    def __init__(self) -> None:
        self.columns = {name: array("d") for name in COLUMNS}

    def __len__(self) -> int:
        return len(self.columns["iteration"])

    def add(self, row: dict[str, Any]) -> None:
        for name, column in self.columns.items():
            column.append(math.nan if row[name] is None else row[name])

    def last(self, name: str) -> float | None:
        return self.columns[name][-1] if len(self) and not math.isnan(self.columns[name][-1]) else None

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame({name: pd.Series(column, dtype=float) for name, column in self.columns.items()})
        return frame.astype(dict.fromkeys(("iteration", *TOTALS), "int64"))


def summarise(start: Event, table: Table, end: Event) -> dict[str, Any]:
    """The summary. Of `end` it needs `status`, `cause`, `time`, `notes` and the `unfinished` costs."""
    totals = {name: int(sum(table.columns[name])) + end["unfinished"].get(name, 0) for name in TOTALS}
    return {
        "status": end["status"],
        "cause": end["cause"],
        "algorithm": start["scenario"]["algorithm"]["kind"],
        "agents": len(start["agents"]),
        "links": len(start["links"]),
        "diameter": start["diameter"],
        "diameter_exact": start["diameter_exact"],
        "iterations": max(len(table) - 1, 0),
        **totals,
        "in_flight": totals["messages"] + totals["duplicated"] - totals["delivered"] - totals["dropped"],
        "time": end["time"],
        **{name: table.last(name) for name in _LAST},
        "notes": end["notes"],
    }
