"""Subgradient-push (Nedić and Olshevsky 2015), with a subgradient of f minus one of g."""

import math

import numpy as np

from agentsim._algorithms.agent import Agent


async def subgradient_push(agent: Agent, step: float) -> None:
    u = np.zeros(agent.dimension)
    for k in agent.iterations():
        u, v = await agent.mix(u)
        x = u / v
        u = u - step / math.sqrt(k) * (agent.f.subgradient(x) - agent.g.subgradient(x))
        agent.report(x)
