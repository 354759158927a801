cimport cython

from streamcp.online.marks cimport Marks
from streamcp.online.rules.rule cimport Finding, Rule
from streamcp.online.rules.steps cimport StepRule
from streamcp.online.rules.windows cimport WindowScan

cdef Py_ssize_t FIRST_FIT, LEAST_SPACING, SETTLED, LONG_HISTORY


@cython.final
cdef class Scan:
    cdef readonly WindowScan level, scale
    cdef readonly list rules
    cdef readonly Marks marks
    cdef readonly double[::1] values
    cdef public long long count
    cdef readonly Py_ssize_t n, fitted, due, first_fit
    cdef Py_ssize_t history, dropped, min_duration, capacity, patience

    @cython.locals(finding=Finding)
    cpdef Finding step(self, double value, object label)
    cpdef Finding run(self, const double[::1] values)
    @cython.locals(rule=Rule, finding=Finding)
    cdef Finding _push(self, Py_ssize_t n)
    @cython.locals(rule=Rule, busy=bint)
    cdef bint _waiting(self)
    @cython.locals(rule=Rule, finding=Finding)
    cdef Finding _checkpoint(self)
    @cython.locals(rule=Rule, windows=WindowScan)
    cpdef double restart(self, Finding finding, Py_ssize_t width, bint plain)
    @cython.locals(n=Py_ssize_t, i=Py_ssize_t)
    cpdef bint resume(self, const double[::1] values, Py_ssize_t fitted)
    @cython.locals(rule=Rule)
    cdef void _fit(self)
    cdef void _drop(self, Py_ssize_t count)
    cdef void _reserve(self, Py_ssize_t size)
