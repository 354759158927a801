cimport cython
from libc cimport math

from streamcp.online.baseline.profile cimport Profile

cdef double OUTLIER


@cython.final
cdef class SeasonalGain:
    cdef public double pivot, scale, unit, shift, slope
    cdef public double shift_variance, slope_variance, covariance

    cpdef double at(self, Profile profile) except? -1
    cdef void learn(self, double flat, Profile profile)
