cimport cython

from streamcp.online.baseline.baseline cimport Baseline
from streamcp.online.marks cimport Marks
from streamcp.online.regime cimport Regime
from streamcp.online.rules.rule cimport Finding
from streamcp.online.scan cimport Scan

cdef double UNKNOWN


@cython.final
cdef class Engine:
    cdef readonly object settings, clock
    cdef readonly bint describes
    cdef readonly Baseline baseline
    cdef public Scan scan
    cdef readonly Marks marks
    cdef public Regime given
    cdef public long long count, blurred

    @cython.locals(timed=bint)
    cpdef Finding step(self, double value, object label)
    cpdef Finding take(self, double value, object label, double seconds)
    @cython.locals(timed=bint)
    cpdef Finding run(self, const double[::1] values, const double[::1] seconds)
    cdef double _unblur(self, double value, double slack)
    cdef void _retain(self, double value)
