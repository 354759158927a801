cimport cython

from streamcp.online.regime cimport Regime
from streamcp.online.rules.rule cimport Finding, Rule

cdef double NEAR


@cython.final
cdef class Excursion:
    cdef public double home, slack, age, away, needed, votes, length

    cpdef double tolerance(self)


cdef class ReturnRule(Rule):
    cdef readonly list open
    cdef double z
    cdef Py_ssize_t min_duration

    @cython.locals(excursion=Excursion, rising=bint, near=bint)
    cpdef Finding push(self, Regime regime)
