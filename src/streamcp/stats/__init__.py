"""The paper's estimators and its test for one change in a finished series."""

from streamcp.stats.estimators import UQuantile, hodges_lehmann, qn
from streamcp.stats.offline import change_test
from streamcp.stats.result import TestResult

__all__ = ["TestResult", "UQuantile", "change_test", "hodges_lehmann", "qn"]
