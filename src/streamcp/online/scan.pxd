cimport cython

from streamcp.online.regime cimport Regime
from streamcp.online.rules.rule cimport Finding, Rule
from streamcp.online.rules.windows cimport WindowScan


@cython.final
cdef class Scan:
    cdef readonly WindowScan level, scale
    cdef readonly object returns, contrasts
    cdef public list rules
    cdef readonly Regime regime
    cdef public bint cyclic
    cdef public bint wanders
    cdef public double reported

    @cython.locals(rule=Rule, finding=Finding, busy=bint)
    cpdef Finding step(self, double value)
    cdef inline Finding _screen(self, Finding finding)
    @cython.locals(rule=Rule, finding=Finding)
    cdef Finding _checkpoint(self)
    @cython.locals(rule=Rule, windows=WindowScan)
    cpdef double restart(self, Finding finding, Py_ssize_t width, bint plain)
    cpdef void move(self, double distance)
    @cython.locals(rule=Rule)
    cpdef bint resume(self, object values, Py_ssize_t fitted)
    @cython.locals(rule=Rule)
    cdef void _fit(self)
