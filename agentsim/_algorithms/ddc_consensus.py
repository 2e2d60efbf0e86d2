"""DDC-Consensus (Khatana and Salapaka): gradient descent on a difference of Moreau envelopes.

z = y − α/(μ n) · (prox_{μg}(y) − prox_{μf}(y))
y = η_k-consensus(z)
"""

import numpy as np

from agentsim._algorithms.agent import Agent


async def ddc_consensus(agent: Agent, mu: float, alpha: float, warm_start: bool) -> None:
    y = np.zeros(agent.dimension)
    for _ in agent.iterations():
        gradient = (agent.g.prox(y, mu) - agent.f.prox(y, mu)) / mu
        y = await agent.average(y - alpha / agent.count * gradient, warm_start=warm_start)
        agent.report(y)
