"""Message-passing simulation of distributed optimization over slow, lossy, directed networks.

The names in `__all__` are the whole public interface. Every module inside is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from agentsim._algorithms import Agent
    from agentsim._errors import AgentError, InputError
    from agentsim._problems import Problem
    from agentsim._record.result import Result
    from agentsim._scenario.api import run, run_async

__all__ = ["Agent", "AgentError", "InputError", "Problem", "Result", "run", "run_async"]

# Loaded on first use, so that `agentsim --help` does not wait for NumPy.
_HOMES = {
    "Agent": "_algorithms",
    "AgentError": "_errors",
    "InputError": "_errors",
    "Problem": "_problems",
    "Result": "_record.result",
    "run": "_scenario.api",
    "run_async": "_scenario.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'agentsim' has no attribute {name!r}")
    return getattr(_import_module(f"agentsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
