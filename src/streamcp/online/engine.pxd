cimport cython

from streamcp.online.baseline.baseline cimport Baseline
from streamcp.online.clock cimport Clock
from streamcp.online.excursions cimport Excursions
from streamcp.online.marks cimport Marks
from streamcp.online.observed cimport Observed
from streamcp.online.precedents cimport Precedents
from streamcp.online.regime cimport Regime
from streamcp.online.rules.rule cimport Finding
from streamcp.online.scan cimport Scan
from streamcp.online.views.views cimport Views

cdef double INFINITY, UNKNOWN


@cython.final
cdef class Engine:
    cdef readonly object settings
    cdef readonly Clock clock
    cdef readonly bint describes
    cdef readonly Baseline baseline
    cdef readonly Observed observed
    cdef readonly Precedents precedents
    cdef public Scan scan
    cdef readonly Excursions excursions
    cdef readonly Marks marks
    cdef public Regime given
    cdef public long long count, mirrored, unsafe
    cdef double safe_low, safe_high
    cdef double scanned
    cdef readonly Views views
    cdef readonly Engine trend
    cdef readonly Finding subject
    cdef public long long first_mark

    cpdef Finding step(self, double value, object label)
    @cython.locals(
        timed=bint, returning=bint, adjusted=double, flat=double, rest=double, now=double, finding=Finding,
        ending=Finding, stuck=bint,
    )
    cpdef Finding take(self, double value, object label, double seconds)
    @cython.locals(finding=Finding, clock=double, position=Py_ssize_t)
    cpdef Finding run(self, const double[::1] values, const double[::1] seconds, Py_ssize_t start)
    cpdef Py_ssize_t retained(self) except? -1
    @cython.locals(slack=double, clear='long long', earlier=double, silent=bint)
    cdef Finding _scan(self, double value, bint stuck)
    cdef Finding _find_in_views(self, Views views, double now)
    cpdef bint is_safe(self, double level) noexcept
    cdef int _retain(self, double value) except -1


@cython.locals(engines=list, engine=Engine, finding=Finding, row=Py_ssize_t)
cpdef tuple run_in_turn(
    object engine_of, Py_ssize_t streams, const Py_ssize_t[::1] codes, const double[::1] values,
    list labels, const double[::1] seconds, Py_ssize_t start,
)
