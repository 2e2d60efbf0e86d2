"""The [algorithm] table."""

from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import AfterValidator, BeforeValidator, Field, JsonValue, model_validator

from agentsim._consensus import Schedule
from agentsim._errors import suggest
from agentsim._scenario.section import Auto, Count, File, NonNegative, Positive, Section, key, words

Kind = Literal[
    "ddc-consensus", "ddc-mixing", "ddc-inexact", "ddc-admm", "sonata", "subgradient-push", "dca", "average"
]
OWN = "module:name"
SMOOTHED = ("ddc-consensus", "ddc-mixing", "ddc-inexact")
_SOLVERS = (*SMOOTHED, "ddc-admm", "sonata", "subgradient-push", "dca", OWN)
_CERTIFIED = ("ddc-consensus", "ddc-inexact", "ddc-admm", "average", OWN)


def _known(kind: str) -> str:
    if kind not in words(Kind) and ":" not in kind:
        raise ValueError(f'unknown kind {kind!r}. {suggest(kind, words(Kind))} Your own is "{OWN}".')
    return kind


def _storable(options: dict[str, Any]) -> dict[str, Any]:
    try:
        tomli_w.dumps(options)
    except TypeError:
        raise ValueError("TOML has no None. Leave that option out") from None
    return options


class EtaSection(Section):
    """The consensus tolerance of iteration k."""

    kind: Literal["polynomial", "geometric", "constant"] = key(
        "polynomial", "scale / k^power, scale · rate^(k−1), or scale. `rate` alone implies geometric."
    )
    scale: Positive = key(1.0, "η at the first iteration.")
    power: NonNegative = key(1.1, "The theorem asks for more than 1.", ["polynomial"])
    rate: Annotated[Positive, Field(le=1)] = key(0.9, "The factor per iteration.", ["geometric"])

    def shortest(self) -> Any:
        return self.scale if self.kind == "constant" else self.resolved()

    def schedule(self) -> Schedule:
        return Schedule(self.scale, **{n: getattr(self, n) for n in ("power", "rate") if self.applies(n)})


def _eta_table(value: Any) -> Any:
    if not isinstance(value, dict):
        return {"kind": "constant", "scale": value}
    return {"kind": "geometric", **value} if "rate" in value else value


class AlgorithmSection(Section):
    """What each agent runs."""

    kind: Annotated[Kind | str, AfterValidator(_known)] = key(
        "ddc-consensus", f"The method, unless it is your own `{OWN}`."
    )
    iterations: Count = key(300, "How many to run at most.", _SOLVERS)
    tolerance: Positive | None = key(
        None, "Stop once criticality (gradient_norm for the smoothed methods) is this small.", _SOLVERS
    )
    mu: Positive | Auto = key("auto", "The proxes' parameter μ; below 1/m_f.", (*SMOOTHED, "ddc-admm"))
    alpha: Positive | Auto = key("auto", "The step α; auto is the largest that the theorem covers.", SMOOTHED)
    step: Positive | Auto = key(
        "auto", "The (sub)gradient step.", ("ddc-inexact", "sonata", "subgradient-push", "dca")
    )
    eta: Annotated[EtaSection, BeforeValidator(_eta_table)] | None = key(
        None, "A number or a schedule; by default 1/k^1.1, and 1e-6 for `average`.", _CERTIFIED
    )
    max_rounds: Count = key(1_000_000, "A consensus that takes more ends the run.", _CERTIFIED, le=10**9)
    warm_start: bool | None = key(
        None, "Go on from the last consensus; by default only `ddc-admm` does.", ("ddc-consensus", "ddc-admm")
    )
    rounds: Count | None = key(
        None, "A fixed number of rounds per iteration, in place of the η rule.", ["ddc-admm"], le=10**9
    )
    q: Count = key(100, "Subgradient steps per prox.", ["ddc-inexact"])
    start: Literal["zero", "y"] = key("zero", "Where those steps start.", ["ddc-inexact"])
    values: File | None = key(None, "A file with a row per agent; by default random vectors.", ["average"])
    dimension: Count = key(1, "The length of the random vectors.", ["average"])
    options: Annotated[dict[str, JsonValue], AfterValidator(_storable)] | None = key(
        None, "Keyword arguments for your function.", [OWN]
    )

    @model_validator(mode="before")
    @classmethod
    def _zero_is_zero(cls, table: Any) -> Any:
        return table | {"start": "zero"} if isinstance(table, dict) and table.get("start") == 0 else table

    def applies(self, name: str) -> bool:
        if name in ("eta", "max_rounds") and self.kind == "ddc-admm" and self.rounds:
            return False
        return super().applies(name) and not (name == "dimension" and self.values)

    def with_defaults(self) -> Self:
        """The defaults that depend on the kind."""
        eta = self.eta or (
            EtaSection(kind="constant", scale=1e-6) if self.kind == "average" else EtaSection()
        )
        warm_start = self.kind == "ddc-admm" if self.warm_start is None else self.warm_start
        return self.model_copy(update={"eta": eta, "warm_start": warm_start})
