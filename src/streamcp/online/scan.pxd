cimport cython

from streamcp.online.rules.dependence cimport Dependence
from streamcp.online.marks cimport Marks
from streamcp.online.rules.steps cimport StepRule
from streamcp.online.rules.windows cimport WindowScan

cdef Py_ssize_t FIRST_FIT, LEAST_SPACING, SETTLED, LONG_HISTORY


@cython.final
cdef class Scan:
    cdef readonly WindowScan level, scale
    cdef readonly StepRule steps
    cdef readonly Marks marks
    cdef readonly double[::1] values
    cdef public long long count
    cdef readonly Py_ssize_t n, fitted, due, fired_width
    cdef public double last_shift
    cdef readonly double fired_evidence
    cdef readonly bint fired_on_scale, fired_on_step, fired_rising
    cdef readonly Py_ssize_t first_fit
    cdef Py_ssize_t history, dropped, min_duration, capacity
    cdef bint of_level, of_scale

    @cython.locals(waiting=bint)
    cpdef bint step(self, double value, object label)
    cpdef bint run(self, const double[::1] values)
    cdef bint _test(self, Py_ssize_t n)
    cdef bint _confirm(self, WindowScan windows)
    @cython.locals(fired=WindowScan)
    cpdef double restart(self, Py_ssize_t width, bint plain)
    @cython.locals(n=Py_ssize_t, i=Py_ssize_t)
    cpdef bint resume(self, const double[::1] values, Py_ssize_t fitted)
    @cython.locals(taught=bint, forced=bint)
    cdef void _fit(self)
    cdef void _forget(self)
    cdef void _drop(self, Py_ssize_t count)
    cdef void _reserve(self, Py_ssize_t size)


cdef void _clear(double[::1] memory)
