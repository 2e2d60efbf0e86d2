"""What a study's figure shows, apart from how it is drawn."""

from dataclasses import dataclass

from agentsim._types import Array


@dataclass(frozen=True)
class Line:
    """Quartiles over seeds, which are infinite where too few runs have a value."""

    label: str
    x: Array
    low: Array
    median: Array
    high: Array
    counts: list[int] | None = None  # for a point per case: how many runs have a value
    predicted: Array | None = None
    remark: str = ""


@dataclass(frozen=True)
class Chart:
    panels: dict[str, list[Line]]  # by heading
    title: str | None
    x_label: str
    y_label: str
    x_scale: str
    y_scale: str
    seeds: int
    names: list[str] | None = None  # of the places 0, 1, … if x is no number
    level: float | None = None  # the target
    from_zero: bool = False

    @property
    def lines(self) -> list[Line]:
        return [line for lines in self.panels.values() for line in lines]

    def caption(self) -> str:
        return f"{self.title + '. ' if self.title else ''}{self.y_label} against {self.x_label}. {self.key()}"

    def key(self) -> str:
        """How to read it."""
        text = f"Median and quartiles of {self.seeds} seeds." if self.seeds > 1 else "One seed."
        if any(count < self.seeds for line in self.lines for count in line.counts or ()):
            text += f" k/{self.seeds}: only k runs have a value; the others rank last."
        return text
