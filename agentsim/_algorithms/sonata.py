"""SONATA (Scutari and Sun 2019): push-sum gradient tracking with a proximal step, g linearised.

With f = ℓ + r and ℓ smooth, t / v tracks the agents' mean of ∇ℓ.
"""

import numpy as np

from agentsim._algorithms.agent import Agent


async def sonata(agent: Agent, step: float) -> None:
    x, v = np.zeros(agent.dimension), 1.0
    t = gradient = agent.f.gradient(x)
    for _ in agent.iterations():
        h = agent.f.regulariser_prox(x - step * (t / v - agent.g.subgradient(x)), step)
        u, t, v = await agent.mix(v * h, t)
        x = u / v
        old, gradient = gradient, agent.f.gradient(x)
        t = t + gradient - old
        agent.report(x)
