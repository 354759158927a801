cimport cython
from libc cimport math

from streamcp.online.regime cimport Regime
from streamcp.online.rules.rule cimport Finding, Rule

cdef double SMOOTH


cdef class PlateauRule(Rule):
    cdef double least_gap
    cdef Py_ssize_t width, least_before, most_before

    @cython.locals(look=Py_ssize_t, width=Py_ssize_t)
    cpdef Finding push(self, Regime regime)
    cdef inline bint _may_step(self, Regime regime, Py_ssize_t width) except -1
    @cython.locals(ties=Py_ssize_t, start=Py_ssize_t, i=Py_ssize_t)
    cdef bint _steps(self, Regime regime, Py_ssize_t width) except -1
