cimport cython
from libc cimport math

from streamcp.online.regime cimport Regime
from streamcp.online.rules.dependence cimport Dependence, best_split, widen
from streamcp.online.rules.ranks cimport RankTable
from streamcp.online.rules.rule cimport Finding, Rule

cdef Py_ssize_t LEAST_REFERENCE, VOLATILITY_BLOCK
cdef double WIDTH_GROWTH, VOLATILITY_DOUBT, LOPSIDED_DOUBT, UNKNOWN, UNIFORM_VARIANCE
cdef double[::1] NO_DOUBLES


cdef class WindowScan(Rule):
    cdef readonly bint of_scale, rising
    cdef readonly Dependence model
    cdef readonly double z
    cdef RankTable table
    cdef Py_ssize_t history, longest_burst, least_reference, shortest
    cdef Py_ssize_t n, windows, width, fitted_count
    cdef double squares, fitted_squares, skew_up, skew_down, next_look
    cdef double[::1] series, sums, reaches, clusters
    cdef long long[::1] widths

    cpdef void fit(self, Regime regime)
    @cython.locals(first=Py_ssize_t, i=Py_ssize_t)
    cdef void _score(self, Regime regime)
    cdef inline int _add(self) except -1
    @cython.locals(width=Py_ssize_t, j=Py_ssize_t)
    cdef void _set_thresholds(self, Py_ssize_t capacity)
    cdef double _ratio(self, Py_ssize_t width, Py_ssize_t n) except? -1
    cdef double _measure_shape(self, double mean) except? -1
    cpdef Finding push(self, Regime regime)
    cpdef int replay(self, Regime regime) except -1
    @cython.locals(finding=Finding)
    cpdef Finding review(self)
    @cython.locals(rest=double)
    cdef bint _look(self) except -1
    @cython.locals(lean=double, best=double, reach=double, ratio=double)
    cpdef double evidence(self) except? -1
    cdef double _cleaned(self, Py_ssize_t width, double gap, double reach, double lean) except? -1
    cpdef void carry_over(self, Regime regime, Finding finding, bint plain)
    cpdef void forget(self)
