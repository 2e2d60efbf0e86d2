"""DDC-ADMM: consensus ADMM with g linearised, from the same two proxes and η-consensus.

Its fixed points are critical points of F itself. That it converges is observed, not proved.
"""

import numpy as np

from agentsim._algorithms.agent import Agent


async def ddc_admm(agent: Agent, mu: float, rounds: int | None, warm_start: bool) -> None:
    y = dual = xi = np.zeros(agent.dimension)
    for _ in agent.iterations():
        s = y + mu * xi
        xi = (s - agent.g.prox(s, mu)) / mu  # a subgradient of g, near y
        x = agent.f.prox(y + mu * (xi - dual), mu)
        y = await agent.average(x + mu * dual, warm_start=warm_start, rounds=rounds)
        dual = dual + (x - y) / mu
        agent.report(y)
