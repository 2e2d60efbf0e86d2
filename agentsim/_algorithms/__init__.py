"""One short file per algorithm, each written for one agent."""

from agentsim._algorithms.agent import Agent, Shared
from agentsim._algorithms.average import average
from agentsim._algorithms.dca import dca
from agentsim._algorithms.ddc_admm import ddc_admm
from agentsim._algorithms.ddc_consensus import ddc_consensus
from agentsim._algorithms.ddc_inexact import ddc_inexact
from agentsim._algorithms.ddc_mixing import ddc_mixing
from agentsim._algorithms.sonata import sonata
from agentsim._algorithms.subgradient_push import subgradient_push

__all__ = [
    "Agent",
    "Shared",
    "average",
    "dca",
    "ddc_admm",
    "ddc_consensus",
    "ddc_inexact",
    "ddc_mixing",
    "sonata",
    "subgradient_push",
]
