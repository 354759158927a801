cimport cython
from libc cimport math

from streamcp.online.regime cimport Regime
from streamcp.online.rules.dependence cimport Dependence, widen
from streamcp.online.rules.ranks cimport RankTable
from streamcp.online.rules.rule cimport Finding, Rule

cdef Py_ssize_t LEAST_REFERENCE, LONG_WIDTH, VOLATILITY_BLOCK, NORMAL_STEPS
cdef double WIDTH_GROWTH, VOLATILITY_DOUBT, LOPSIDED_DOUBT, BURST_MARGIN
cdef double SLOPE, UNKNOWN, INFINITY, ROUNDING, UNIFORM_VARIANCE
cdef double[::1] NORMAL_SCORES, NO_DOUBLES
cdef long long[::1] NO_INTEGERS
cdef int[::1] NO_SUMS


cdef class WindowScan(Rule):
    cdef readonly bint of_scale, rising
    cdef readonly Dependence model
    cdef readonly double z
    cdef RankTable table
    cdef Py_ssize_t history, longest_burst, least_reference, shortest
    cdef Py_ssize_t n, windows, short_windows, width, fitted_count
    cdef double squares, fitted_squares, skew_up, skew_down, next_look, surge, slump, headroom
    cdef int[::1] sums
    cdef double step
    cdef double[::1] reaches, clusters
    cdef long long[::1] widths

    @cython.locals(sums='double[::1]')
    cpdef void fit(self, Regime regime)
    @cython.locals(series='double[::1]', sums='double[::1]', total=int, steps=int, step=double)
    cdef double[::1] score(self, double[::1] values, Py_ssize_t n, Py_ssize_t capacity)
    cdef inline double _sum(self, Py_ssize_t count) except? -1
    cdef void _set_thresholds(self, double[::1] sums, Py_ssize_t capacity)
    @cython.locals(reach=double)
    cdef void _set_headroom(self)
    cdef inline void _follow(self, double score) noexcept
    cdef double _ratio(self, Py_ssize_t width, Py_ssize_t n) except? -1
    cdef double _measure_shape(self, double[::1] sums, double mean) except? -1
    @cython.locals(due=bint)
    cpdef Finding push(self, Regime regime)
    cpdef int replay(self, Regime regime) except -1
    @cython.locals(finding=Finding)
    cpdef Finding review(self)
    @cython.locals(value=double, steps=int, score=double)
    cdef inline int _add(self, Regime regime) except -1
    cdef bint _look_short(self) except -1
    @cython.locals(rest=double)
    cdef bint _look_long(self) except -1
    @cython.locals(lean=double, best=double, reach=double, ratio=double)
    cpdef double evidence(self) except? -1
    cdef double _turbulence(self, Py_ssize_t width) except? -1
    @cython.locals(normal='double[::1]')
    cdef double _without_burst(self, Py_ssize_t width, double gap) except? -1
    cdef double _part_of_gap(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t edge) except? -1
    cdef Py_ssize_t _locate(self, Py_ssize_t least) except? -1
    @cython.locals(sums='double[::1]')
    cpdef void carry_over(self, Regime regime, Finding finding, bint plain)
    cpdef void forget(self)


cdef double _positive(double number) noexcept
@cython.locals(grown=Py_ssize_t)
cdef Py_ssize_t _next_width(Py_ssize_t width) except? -1
@cython.locals(step=Py_ssize_t)
cdef double _normal_score(double rank) except? -1
