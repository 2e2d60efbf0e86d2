"""The [problem] table, and the problem that it describes."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from agentsim._errors import InputError, suggest
from agentsim._problems import Data, Problem, losses, penalties
from agentsim._problems.fit import Fit
from agentsim._problems.linalg import as_matrix
from agentsim._scenario.section import Count, NonNegative, Number, Positive, Section, key, words

Kind = Literal["regularised", "truncated", "quadratic"]
LossName = Literal["least-squares", "logistic", "huber", "absolute-deviation", "cauchy"]
PenaltyName = Literal["l1-l2", "l1", "capped-l1", "log-sum", "mcp", "scad", "largest-k", "none"]

_BUNDLED = words(Kind)
_WITH_DATA = ["regularised", "truncated"]
_THETA = {"capped-l1": 1.0, "log-sum": 1.0, "mcp": 3.0, "scad": 3.7}


def _check_kind(kind: str) -> str:
    if kind not in _BUNDLED and ":" not in kind:
        raise ValueError(f'unknown kind {kind!r}. {suggest(kind, _BUNDLED)} Your own is "module:name".')
    return kind


class ProblemSection(Section):
    """What the agents minimise."""

    kind: Annotated[Kind | str, AfterValidator(_check_kind)] = key(
        "regularised",
        "`regularised` (a loss plus a penalty), `truncated` (least squares that ignores outliers, plus l1), "
        "`quadratic` (a parabola per agent, no data), or your own as `module:name`.",
    )
    loss: LossName = key("least-squares", "Summed over an agent's rows.", ["regularised"])
    delta: Positive = key(
        1.0, "The residual at which `huber`, `cauchy` and `truncated` leave least squares.", _WITH_DATA
    )
    penalty: PenaltyName = key("l1-l2", "Split into a multiple of the l1 norm minus g.", ["regularised"])
    rho: NonNegative = key(0.1, "The penalty's weight.", _WITH_DATA)
    theta: Positive | None = key(
        None,
        "The penalty's shape: by default 1 for `capped-l1` and `log-sum`, 3 for `mcp`, 3.7 for `scad`.",
        ["regularised"],
    )
    k: Count = key(1, "How many entries `largest-k` leaves unpenalised.", ["regularised"])
    curvatures: list[NonNegative] = key(
        [9.0, 1.0], "c_i in f_i = c_i/2 · ‖x − centre_i‖², one per agent.", ["quadratic"]
    )
    centres: list[Number | Annotated[list[Number], Field(min_length=1)]] = key(
        [1.0, -1.0], "A number or a vector per agent.", ["quadratic"]
    )
    lower: Number | None = key(None, "A lower bound on every entry of x; 0 for non-negativity.", _BUNDLED)
    upper: Number | None = key(None, "An upper bound on every entry of x.", _BUNDLED)
    prox_tolerance: Positive = key(1e-10, "The certified distance of each prox from the true one.", _BUNDLED)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower > self.upper:
            raise ValueError(f"lower = {self.lower:g} is above upper = {self.upper:g}, so no x fits")
        if self.applies("theta") and self.penalty == "scad" and self.theta is not None and self.theta <= 2:
            raise ValueError(f"scad needs theta above 2, not {self.theta:g}. The usual value is 3.7")
        return self

    def applies(self, name: str) -> bool:
        if self.kind != "regularised":
            return super().applies(name)
        depends = {
            "delta": self.loss in ("huber", "cauchy"),
            "rho": self.penalty != "none",
            "theta": self.penalty in _THETA,
            "k": self.penalty == "largest-k",
        }
        return depends.get(name, super().applies(name))

    def resolved(self) -> dict[str, Any]:
        return super().resolved() | ({"theta": self.shape} if self.applies("theta") else {})

    @property
    def shape(self) -> float:
        """`theta`, or the penalty's default for it."""
        return self.theta or _THETA.get(self.penalty, 1.0)

    @property
    def needs_data(self) -> bool:
        return self.kind in _WITH_DATA

    @property
    def classify(self) -> bool:
        """Whether the targets are labels, −1 and +1."""
        return self.kind == "regularised" and self.loss == "logistic"


def build_problem(section: ProblemSection, data: Data | None, agents: int) -> Problem:
    """The problem of a bundled kind."""
    if section.kind == "quadratic":
        data = _parabolas(section, agents)
    assert data is not None
    features = data.A[0].shape[1]
    if section.classify and (odd := np.setdiff1d(np.concatenate(data.b), [-1, 1])).size:
        raise InputError(
            f'problem.loss = "logistic" needs the labels −1 and +1, but the target holds {odd[0]:g}. '
            "Choose a target with two classes, or another loss."
        )

    def fits(loss: losses.Loss, r: penalties.Regulariser) -> list[Fit]:
        pairs = zip(data.A, data.b, strict=True)
        return [Fit(as_matrix(A), np.asarray(b, float), loss, r, section.prox_tolerance) for A, b in pairs]

    weight, subtracted = _penalty(section, features)
    lower = -math.inf if section.lower is None else section.lower
    upper = math.inf if section.upper is None else section.upper
    f = fits(_loss(section), penalties.Regulariser(weight, lower, upper))
    with np.errstate(over="ignore"):
        if not all(fit.trace + fit.b @ fit.b < 1e150 for fit in f):
            raise InputError(
                "The data hold numbers that are not finite, or too large to square. Rescale them."
            )
    truncated = section.kind == "truncated"
    return Problem(
        f,
        fits(losses.ExcessSquares(section.delta), penalties.Regulariser()) if truncated else subtracted,
        dimension=features,
        weak_convexity=max(fit.weak_convexity for fit in f),
        planted=data.planted,
    )


def _loss(section: ProblemSection) -> losses.Loss:
    match section.loss if section.applies("loss") else "least-squares":
        case "logistic":
            return losses.Logistic()
        case "huber":
            return losses.Huber(section.delta)
        case "absolute-deviation":
            return losses.AbsoluteDeviation()
        case "cauchy":
            return losses.Cauchy(section.delta)
        case _:
            return losses.LeastSquares()


def _penalty(section: ProblemSection, features: int) -> tuple[float, penalties.Subtracted | None]:
    """The weight of ‖x‖₁, and g."""
    rho = section.rho if section.applies("rho") else 0.0
    theta = section.shape
    match section.penalty if section.applies("penalty") else "l1":
        case "l1-l2":
            return rho, penalties.Euclidean(rho)
        case "capped-l1":
            return rho, penalties.Ramp(rho, theta, theta)
        case "log-sum":
            return rho / theta, penalties.LogSum(rho, theta)
        case "mcp":
            return rho, penalties.Ramp(rho, 0.0, theta * rho)
        case "scad":
            return rho, penalties.Ramp(rho, rho, theta * rho)
        case "largest-k":
            if section.k > features:
                raise InputError(
                    f"problem.k is {section.k}, but there are only {features} features. Lower it."
                )
            return rho, penalties.LargestK(rho, section.k)
        case _:
            return rho, None


def _parabolas(section: ProblemSection, agents: int) -> Data:
    """c/2 · ‖x − centre‖² is least squares with A = √c·I and b = √c·centre."""
    for name, given in (("curvatures", section.curvatures), ("centres", section.centres)):
        if len(given) != agents:
            raise InputError(
                f"problem.{name} has {len(given)} entries, but the graph has {agents} agents. "
                "Give one per agent."
            )
    centres = [np.atleast_1d(centre) for centre in section.centres]
    if any(len(centre) != len(centres[0]) for centre in centres):
        raise InputError("problem.centres mixes vectors of different lengths. Make them all as long.")
    roots = np.sqrt(section.curvatures)
    return Data(
        [root * np.eye(len(centres[0])) for root in roots],
        [root * centre for root, centre in zip(roots, centres, strict=True)],
    )
