cimport cython

from streamcp.online.dependence cimport Dependence
from streamcp.online.ranks cimport RankTable

cdef Py_ssize_t CONFIRMATION, SPREAD, COUNT, AGE, HELD, CARRIED_SIZE
cdef double LONE_SPREADS, LEAST_SPREADS, TAIL_INDEX, CARRIED_FREEDOM, INFINITY


@cython.final
cdef class StepRule:
    cdef readonly double[::1] carried
    cdef double[::1] held, limits, runs
    cdef double tail, z, median, spread, upper, lower
    cdef Py_ssize_t history, min_duration, brief, lasting, n, width
    cdef bint running, rising

    cdef void fit(self, double[::1] values, Py_ssize_t n, RankTable table, Dependence model)
    @cython.locals(heaviness=double, index=double, error=double, own_freedom=double, reach=double,
                   pooled=double, spreads=double)
    cdef double _reach(self, Py_ssize_t slot, Py_ssize_t duration, RankTable table, Dependence model)
    @cython.locals(beyond=bint)
    cdef bint push(self, double value)
    cdef void carry_over(self)


cdef double _held_level(double[::1] values, Py_ssize_t n, Py_ssize_t duration, double sign)
