"""The errors that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input, found before anything runs. The message names the place, the cause and the remedy."""


class AgentError(RuntimeError):
    """An agent's code raised. The message names the agent and iteration; `__cause__` is the exception."""


class Stalled(Exception):
    """Raised inside an agent that cannot go on: the run ends as `stalled`."""


class Diverged(Exception):
    """Raised inside an agent whose numbers have blown up: the run ends as `diverged`."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice closest to `word`, or lists the first few."""
    choices = list(choices)
    if close := get_close_matches(word.lower(), choices, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from {', '.join(choices[:24])}{', …' if len(choices) > 24 else ''}."


def missing_extra(feature: str, extra: str) -> InputError:
    return InputError(
        f"{feature} needs the {extra} extra. In a clone of agentsim, run: pip install '.[{extra}]'"
    )
