"""What the test returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar

from streamcp.results import Result, format_levels, format_place, to_jsonable
from streamcp.support.observations import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVEL = 0.05
CRITICAL_VALUE = 1.3580986393225507  # the 95% quantile of the Kolmogorov distribution


@dataclass(frozen=True, slots=True, kw_only=True)
class TestResult(Result):
    """The outcome of `change_test`.

    `statistic` is the largest absolute value of `process`, and `pvalue` holds for one look at a
    finished series. `change_index` and `change_time` name the first observation after that peak,
    whether or not it is significant. `estimate` is that of all `n` usable values, `interval` its
    95% confidence interval if nothing changed, and `sigma` its long-run standard deviation.
    `process` has one entry for each position of the input: NaN where a value is missing or among
    the first `skip`. Past 5,000 values it is exact at its peak and interpolated elsewhere.
    `method` says what was computed.
    """

    __test__ = False  # pytest would take the name for a class of tests
    # Drawing lies in a layer above, so the package hands it in.
    _painter: ClassVar[Callable[[TestResult, Figure | None], Figure]]

    statistic: float
    pvalue: float
    change_index: int
    change_time: Any
    estimate: float
    interval: tuple[float, float]
    sigma: float
    process: Floats = field(repr=False, compare=False)
    n: int
    method: str
    _values: Floats = field(repr=False, compare=False)
    _times: Any = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as a dictionary that is valid JSON."""
        names = (item.name for item in fields(self) if not item.name.startswith("_"))
        return {name: to_jsonable(getattr(self, name)) for name in names}

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the series above the process and its critical value. Needs the `plot` extra.

        It draws on an empty `figure`, or else on a new pyplot figure, and returns that.
        """
        return type(self)._painter(self, figure)

    def __str__(self) -> str:
        low, high = format_levels(*self.interval)
        estimate, _ = format_levels(self.estimate, self.interval[1])
        return (
            f"{self._finding()}; estimate {estimate} [{low}, {high}] "
            f"from {self.n:,} values ({self.method})"
        )

    def _finding(self) -> str:
        place = format_place(self.change_index, self.change_time)
        finding = f"change at {place}" if self.pvalue < LEVEL else "no change found at the 5% level"
        return f"{finding}: statistic {self.statistic:.3f}, {format_pvalue(self.pvalue)}"


def format_pvalue(pvalue: float) -> str:
    """Write a p-value no more exactly than an asymptotic test can know it."""
    return "p < 0.0001" if pvalue < 1e-4 else f"p = {pvalue:.3g}"
