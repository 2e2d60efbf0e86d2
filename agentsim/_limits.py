"""The largest graph that we agree to read or build."""

MAX_AGENTS = 100_000
MAX_LINKS = 2_000_000
