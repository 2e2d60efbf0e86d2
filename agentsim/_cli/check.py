"""`agentsim check`"""

import math
from typing import Any

from agentsim._cli.options import Json, Name, Seed, Settings
from agentsim._cli.scenario import build

EXAMPLE = "agentsim check diabetes --set topology.kind=ring"


def command(name: Name, settings: Settings = None, seed: Seed = None, json: Json = False) -> None:
    """Validate a scenario and show what would run."""
    from agentsim._cli import terminal
    from agentsim._scenario.describe import overview

    facts = overview(build(name, settings, seed))
    if json:
        terminal.show_json(facts)
        return
    degrees = (f"{side} {d['min']} to {d['max']}" for side, d in facts["degrees"].items())
    fields = [
        ("graph", terminal.graph_line(facts)),
        ("degrees", f"{', '.join(degrees)}, mean {facts['degrees']['in']['mean']:.3g}"),
        ("mixing rate", _mixing(facts["mixing_rate"])),
    ]
    if "rows" in facts:
        shape = f"{facts['rows']:,} rows, {facts['features']:,} features"
        fields.append(("data", f"{shape}, target mean {facts['target_mean']:.6g}"))
    scenario = facts["scenario"]
    fields += [
        (part, _inline(scenario[part])) for part in ("problem", "algorithm", "network") if part in scenario
    ]
    terminal.show(f"{name} is valid", "bold green")
    terminal.show_fields(fields)
    for file in facts["files"]:
        terminal.show(file.pop("path"), "bold")
        terminal.show_fields((key.replace("_", " "), _inline(value)) for key, value in file.items())


def _mixing(rate: float | None) -> str:
    if rate is None:
        return "unknown: the eigenvalue solver did not settle on this graph"
    if not 1e-9 < rate < 1:
        return f"{round(rate)}"
    return f"{rate:.6g} per round ({-1 / math.log10(rate):.3g} rounds per decade of η)"


def _inline(value: Any, nested: bool = False) -> str:
    if isinstance(value, dict):
        text = ", ".join(f"{name} = {_inline(item, True)}" for name, item in value.items())
        return f"{{{text}}}" if nested else text
    if isinstance(value, list):
        text = ", ".join(_inline(item, True) for item in value[:12]) + f", … ({len(value):,})" * (
            len(value) > 12
        )
        return f"[{text}]" if nested else text or "none"
    return (
        f"{value:.6g}"
        if isinstance(value, float)
        else str(value).lower()
        if isinstance(value, bool)
        else str(value)
    )
