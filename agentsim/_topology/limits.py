"""The largest graph that we agree to build."""

from agentsim._errors import InputError

MAX_AGENTS = 100_000
MAX_LINKS = 2_000_000


def check_size(agents: int, links: float = 0, remedy: str = "Use fewer agents or a sparser graph.") -> None:
    """Refuse a graph past the limits. Generators call this before they allocate."""
    if agents > MAX_AGENTS:
        raise InputError(f"topology: {agents:,} agents are past the limit of {MAX_AGENTS:,}. Use fewer.")
    if links > MAX_LINKS:
        raise InputError(
            f"topology: {links:,.0f} links among {agents:,} agents are past the limit of {MAX_LINKS:,}. "
            + remedy
        )
