cimport cython

from streamcp.online.baseline.band cimport Band
from streamcp.online.baseline.baseline cimport Baseline
from streamcp.online.clock cimport Clock
from streamcp.online.ongoing cimport Ongoing
from streamcp.online.marks cimport Marks
from streamcp.online.observed cimport Observed
from streamcp.online.precedents cimport Precedents
from streamcp.online.regime cimport Regime
from streamcp.online.rules.rule cimport Finding
from streamcp.online.scan cimport Scan
from streamcp.online.views.views cimport Views
from streamcp.online.watermark cimport Watermark

cdef double INFINITY, UNKNOWN, NORMAL
cdef int _LEVEL


cdef class Tap:
    cdef bint add(self, Engine engine, double value) except -1


cdef class Recorder:
    cpdef int add(self, Engine engine, Py_ssize_t position, double seconds) except -1


@cython.final
cdef class Engine:
    cdef public Tap tap
    cdef readonly object settings
    cdef readonly Clock clock
    cdef readonly Watermark watermark
    cdef readonly bint describes, due, ignores, needs_clock
    cdef readonly Baseline baseline
    cdef readonly object calendar
    cdef readonly Observed observed
    cdef readonly Precedents precedents
    cdef public Scan scan
    cdef readonly Ongoing ongoing
    cdef readonly Marks marks
    cdef public Regime given
    cdef public long long count, mirrored
    cdef readonly int signal
    cdef readonly double scanned
    cdef public double last_shift
    cdef readonly Views views
    cdef readonly Engine trend
    cdef readonly Finding finding
    cdef public long long first_mark

    cpdef bint is_plain(self, object label, double instant) except -1
    cpdef bint step(self, double value, object label, double seconds, double instant) except -1
    @cython.locals(
        timed=bint, is_open=bint, returning=bint, adjusted=double, flat=double, stuck=bint,
        found=bint, whole=bint,
    )
    cpdef bint take(self, double value, object label, double seconds) except -1
    @cython.locals(position=Py_ssize_t, now=double, instant=double, found=bint)
    cpdef bint run(
        self, const double[::1] values, const double[::1] seconds, const double[::1] instants,
        Py_ssize_t start, Recorder recorder,
    ) except -1
    cpdef Py_ssize_t retained(self) except? -1
    @cython.locals(distance=double)
    cdef bint _follow(self, double flat) except -1
    @cython.locals(slack=double, clear='long long', earlier=double, silent=bint)
    cdef Finding _scan(self, double value, bint stuck)
    @cython.locals(found=bint, rest=double)
    cdef bint _view(self, Views views, double value, double adjusted, double now) except -1
    @cython.locals(band=Band, observed=Observed, regime=Regime, counts=bint)
    cdef int _measure(self, double value) except -1
    cdef int _retain(self, double value) except -1


@cython.locals(engines=list, engine=Engine, row=Py_ssize_t, now=double, found=bint)
cpdef tuple run_in_turn(
    object engine_of, Py_ssize_t streams, const Py_ssize_t[::1] codes, const double[::1] values,
    list labels, const double[::1] seconds, const double[::1] instants, Py_ssize_t start,
    Recorder recorder,
)
