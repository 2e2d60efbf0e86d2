"""What an algorithm asks of a problem, and the values of "auto". docs/method.md gives the reasons."""

from typing import Any

from agentsim._errors import InputError
from agentsim._problems import Curvature, Instance
from agentsim._scenario.algorithm import SMOOTHED, AlgorithmSection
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
    section: AlgorithmSection, instance: Instance, topology: Topology, notices: list[str]
) -> AlgorithmSection:
    """The section with a number for each "auto" that applies."""
    chosen: dict[str, Any] = {}
    weak = instance.weak_convexity
    mu = section.mu
    if section.applies("mu"):
        mu = chosen["mu"] = _mu(section.kind, instance) if mu == "auto" else mu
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
        chosen["step"] = _step(section.kind, instance, topology, mu)
    return section.model_copy(update=chosen)


def _curvature(instance: Instance, name: str) -> Curvature:
    if not (curvature := instance.curvature()):
        raise InputError(
            f'algorithm.{name}: "auto" cannot see the scale of your own functions. Give a number.'
        )
    return curvature


def _mu(kind: str, instance: Instance) -> float:
    curvature = _curvature(instance, "mu")
    mu = 1 / ((curvature.largest if kind in SMOOTHED else curvature.mean) or 1.0)
    return min(mu, 0.5 / instance.weak_convexity) if instance.weak_convexity else mu


def _step(kind: str, instance: Instance, topology: Topology, mu: Any) -> float:
    if kind == "ddc-inexact" and not instance.curvature():
        return min(0.01, float(mu) / 2)
    curvature = _curvature(instance, "step")
    if kind == "dca":
        return 1 / (curvature.pooled_lipschitz() or 1.0)
    largest = curvature.largest or 1.0
    if kind == "ddc-inexact":
        return min(0.01, 1 / (largest + 1 / float(mu)))
    return 0.3 / largest
