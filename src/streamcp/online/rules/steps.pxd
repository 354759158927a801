cimport cython
from libc cimport math

from streamcp.online.rules.dependence cimport Dependence, widen
from streamcp.online.rules.ranks cimport RankTable

cdef Py_ssize_t CONFIRMATION, PULL_SAMPLE, SPREAD, COUNT, AGE, LEAPS, RELATIVE_LEAPS, CARRIED_SIZE
cdef double LONE_SPREADS, LEAST_SPREADS, EVENNESS, MOST_TIES, GAIN, PULL, SLACK, STICKY_MARGIN
cdef double RECORD_FACTOR, LEAST_FACTOR, TAIL_INDEX, STICKY_INDEX, CARRIED_FREEDOM, INFINITY
cdef double LOPSIDED_INDEX, FULLY_LOPSIDED


@cython.final
cdef class StepRule:
    cdef readonly double[::1] carried
    cdef double[::1] leaps, limits, levels
    cdef double tail, z, gain, pull, sticky_index, spread
    cdef Py_ssize_t history, min_duration, brief, lasting, mask, n, width
    cdef RankTable table
    cdef bint running, rising

    @cython.locals(residuals='double[::1]', table=RankTable, level=double)
    cdef void fit(
        self, double[::1] values, Py_ssize_t n, Py_ssize_t known, RankTable raw, Dependence model
    )
    @cython.locals(i=Py_ssize_t, start=Py_ssize_t, up_end=Py_ssize_t, down_end=Py_ssize_t)
    cdef void _find_leaps(
        self, double[::1] values, double[::1] residuals, Py_ssize_t slot, Py_ssize_t duration
    )
    cdef Py_ssize_t _note_leap(
        self, Py_ssize_t slot, double leap, Py_ssize_t start, Py_ssize_t episode_end
    )
    @cython.locals(reach=double)
    cdef double _reach(self, Py_ssize_t slot, Py_ssize_t duration, RankTable table, Dependence model)
    @cython.locals(error=double, run=double)
    cdef double _spreads(self, double stickiness, double doubt, double freedom)
    cdef double _carried_leap(self, Py_ssize_t i)
    cdef double _common(self, double sign, Py_ssize_t duration, RankTable table)
    @cython.locals(rising=bint, width=Py_ssize_t, rung=Py_ssize_t)
    cdef bint push(self, double[::1] values, Py_ssize_t n)
    cdef void carry_over(self)
    cdef void _carry_leaps(self, Py_ssize_t slot, double first, double second)


@cython.locals(close=Py_ssize_t, nearest=double)
cdef bint _is_even(double[::1] values, Py_ssize_t start, Py_ssize_t stop, double level)
@cython.locals(lag=Py_ssize_t, size=Py_ssize_t)
cdef double _local_spread(double[::1] values, Py_ssize_t n, double[::1] distances, RankTable table)
cdef double _tail_index(double near, double far, double stickiness)
