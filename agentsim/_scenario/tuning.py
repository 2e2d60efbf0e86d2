"""What an algorithm asks of a problem, and the values of "auto". docs/method.md gives the reasons."""

from typing import Any

import numpy as np

from agentsim._errors import InputError
from agentsim._problems import Curvature, Data, Instance
from agentsim._scenario import scales
from agentsim._scenario.algorithm import SMOOTHED, AlgorithmSection
from agentsim._scenario.schema import Scenario
from agentsim._topology import Topology


def check_fit(section: AlgorithmSection, instance: Instance) -> None:
    """Refuse a problem that the algorithm cannot take."""
    kind, reason = section.kind, None
    if kind in ("sonata", "dca") and not instance.smooth:
        reason = "the gradient of a smooth loss, which this problem lacks"
    elif kind in ("sonata", "dca") and not instance.has_criticality:
        reason = "a subgradient of g, which this problem lacks"
    elif kind in ("ddc-inexact", "subgradient-push") and not instance.has_subgradients:
        reason = "subgradients of f and g, which this problem lacks"
    elif kind == "sonata" and not instance.shared_g:
        reason = "the same g for all agents"
    elif kind == "subgradient-push" and instance.f[0].r.boxed:
        reason = "a problem without constraints"
    if reason:
        raise InputError(f'algorithm.kind: {kind} needs {reason}. "ddc-admm" takes any problem with proxes.')
    if section.tolerance and kind not in SMOOTHED and not instance.has_criticality:
        raise InputError(
            "algorithm.tolerance: criticality cannot be measured here, as it needs the gradient of a "
            "smooth loss and a subgradient of g. Leave the tolerance out, and set algorithm.iterations."
        )


def tune(
    scenario: Scenario, instance: Instance, data: Data | None, topology: Topology, notices: list[str]
) -> AlgorithmSection:
    """The section with a number for each "auto" that applies."""
    section = scenario.algorithm.with_defaults()
    chosen: dict[str, Any] = {}
    weak = instance.weak_convexity
    mu = section.mu
    if section.applies("mu"):
        mu = chosen["mu"] = _mu(scenario, instance, data) if mu == "auto" else mu
        if mu * weak >= 1:
            raise InputError(
                f"algorithm.mu: {mu:g} is not below 1/m_f = {1 / weak:.6g}, so the prox of f is not defined. "
                'Lower it, or use "auto".'
            )
    if section.applies("alpha"):
        assert mu != "auto"
        covered = len(instance.f) * mu * (1 - mu * weak) / (2 - mu * weak)  # n / L
        if section.alpha == "auto":
            chosen["alpha"] = covered
        elif section.alpha > covered * (1 + 1e-9):
            notices.append(
                f"algorithm.alpha = {section.alpha:g} is above {covered:.6g}, the largest step that the "
                "convergence theorem covers"
            )
    if section.applies("step") and section.step == "auto":
        chosen["step"] = _step(scenario, instance, data, topology, mu)
    return section.model_copy(update=chosen)


def _curvature(instance: Instance, name: str) -> Curvature:
    if not (curvature := instance.curvature()):
        raise InputError(
            f'algorithm.{name}: "auto" cannot see the scale of your own functions. Give a number.'
        )
    return curvature


def _flatness(scenario: Scenario, data: Data | None) -> float:
    """How much flatter than least squares a loss is that grows linearly, at residuals like the targets."""
    problem = scenario.problem
    if not data or problem.kind != "regularised" or problem.loss not in ("absolute-deviation", "huber"):
        return 1.0
    size = float(np.abs(np.concatenate(data.b)).mean()) or 1.0
    return max(1.0, size / problem.delta) if problem.loss == "huber" else size


def _mu(scenario: Scenario, instance: Instance, data: Data | None) -> float:
    curvature = _curvature(instance, "mu")
    if scenario.algorithm.kind in SMOOTHED:
        mu = 1 / (curvature.largest or 1.0)
    else:
        mu = (scales.spread(data) if data else 1.0) * _flatness(scenario, data) / (curvature.mean or 1.0)
    return min(mu, 0.5 / instance.weak_convexity) if instance.weak_convexity else mu


def _step(scenario: Scenario, instance: Instance, data: Data | None, topology: Topology, mu: Any) -> float:
    kind = scenario.algorithm.kind
    if kind == "ddc-inexact" and not instance.curvature():
        return min(0.01, float(mu) / 2)
    curvature = _curvature(instance, "step")
    if kind == "dca":
        return 1 / (curvature.pooled_lipschitz() or 1.0)
    largest = curvature.largest or 1.0
    if kind == "ddc-inexact":
        return min(0.01, 1 / (largest + 1 / float(mu)))
    if kind == "sonata":
        return 0.5 * scales.tracking_step(topology) / largest
    flatness = 1.0 if instance.smooth else _flatness(scenario, data)
    return 4 * scales.least_weight(topology) * flatness / largest  # stable for all agents from k = 4 on
