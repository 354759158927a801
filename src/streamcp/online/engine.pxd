cimport cython

from streamcp.online.baseline.baseline cimport Baseline
from streamcp.online.clock cimport Clock
from streamcp.online.excursions cimport Excursions
from streamcp.online.marks cimport Marks
from streamcp.online.observed cimport Observed
from streamcp.online.precedents cimport Precedents
from streamcp.online.regime cimport Regime
from streamcp.online.rules.rule cimport Finding, Rule
from streamcp.online.scan cimport Scan
from streamcp.online.views.bursts cimport Bursts, Tail
from streamcp.online.views.flatline cimport Flatline
from streamcp.online.views.slopes cimport Slopes

cdef double UNKNOWN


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
    cdef bint has_views
    cdef readonly Flatline flatline
    cdef readonly Bursts bursts
    cdef readonly Precedents spikes
    cdef readonly Slopes slopes
    cdef readonly Engine trend
    cdef readonly object subject
    cdef public long long reach, first_mark

    cpdef Finding step(self, double value, object label)
    @cython.locals(timed=bint, stuck=bint, given=double, adjusted=double, found=Finding, silent=bint, returning=bint, earlier=double, flat=double, now=double, finding=Finding, ending=Finding)
    cpdef Finding take(self, double value, object label, double seconds)
    @cython.locals(finding=Finding, clock=double, position=Py_ssize_t)
    cpdef Finding run(self, const double[::1] values, const double[::1] seconds, Py_ssize_t start)
    cpdef Py_ssize_t retained(self) except? -1
    @cython.locals(count='long long', clear='long long')
    cdef double _mirror(self) except? -1
    cpdef bint is_safe(self, double level) noexcept
    @cython.locals(rule=Rule, peak=Tail, full=bint, now=double)
    cdef Finding _view(self, double value, double adjusted, bint timed, bint counts, bint free)
    @cython.locals(lasted=bint)
    cdef bint _is_due(self, Tail tail, Tail peak) except -1
    cdef int _retain(self, double value) except -1


@cython.locals(engines=list, engine=Engine, finding=Finding, row=Py_ssize_t)
cpdef tuple run_in_turn(
    object engine_of, Py_ssize_t streams, const Py_ssize_t[::1] codes, const double[::1] values,
    list labels, const double[::1] seconds, Py_ssize_t start,
)
