"""DDC-Consensus-Inexact-q: each prox is replaced by q subgradient steps on h(x) + ‖x − y‖² / 2μ."""

from typing import Any

import numpy as np

from agentsim._algorithms.agent import Agent
from agentsim._types import Array


async def ddc_inexact(agent: Agent, mu: float, alpha: float, q: int, start: str, step: float) -> None:
    def prox(h: Any, y: Array) -> Array:
        x = y if start == "y" else np.zeros_like(y)
        for _ in range(q):
            x = x - step * (h.subgradient(x) + (x - y) / mu)
            if h is agent.f:  # which holds the constraints
                x = h.project(x)
        return x

    y = np.zeros(agent.dimension)
    for _ in agent.iterations():
        gradient = (prox(agent.g, y) - prox(agent.f, y)) / mu
        y = await agent.average(y - alpha / agent.count * gradient)
        agent.report(y)
