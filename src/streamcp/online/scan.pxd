cimport cython
from libc cimport math

from streamcp.online.regime cimport Regime
from streamcp.online.rules.contrasts cimport ContrastRule
from streamcp.online.rules.rule cimport Finding, Rule
from streamcp.online.rules.windows cimport WindowScan

cdef Py_ssize_t LONG_REGIME
cdef double UNKNOWN


@cython.final
cdef class Scan:
    cdef readonly WindowScan level, scale
    cdef readonly double z
    cdef readonly bint of_level
    cdef readonly ContrastRule contrasts
    cdef list _rules
    cdef Rule first, steps, plateaus
    cdef readonly Regime regime
    cdef public bint cyclic
    cdef public bint wanders

    @cython.locals(rule=Rule, finding=Finding, found=Finding, busy=bint)
    cpdef Finding step(self, double value, bint silent)
    @cython.locals(rule=Rule, finding=Finding)
    cdef Finding _checkpoint(self)
    @cython.locals(level=double, scale=double)
    cpdef double evidence(self) except? -1
    @cython.locals(rule=Rule, windows=WindowScan)
    cpdef double restart(self, Finding finding, Py_ssize_t width, bint plain) except? -1
    cpdef void move(self, double distance)
    @cython.locals(rule=Rule, count=Py_ssize_t)
    cpdef bint resume(self, object values, Py_ssize_t fitted) except -1
    @cython.locals(rule=Rule)
    cdef void _fit(self)
