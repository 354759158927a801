cimport cython
from libc cimport math

from streamcp.online.baseline.profile cimport Profile

cdef double OUTLIER, NEAR, CLEAR


@cython.final
cdef class SeasonalGain:
    cdef public double home, calm, usual, value, unit, pivot, level, slope
    cdef public double level_variance, slope_variance, covariance

    @cython.locals(usual=double, gap=double)
    cdef bint is_undone(self, double value, Profile profile) except -1
    cpdef double at(self, double swing) except? -1
    cdef void learn(self, double value, double swing)
