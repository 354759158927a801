cimport cython
from libc cimport math

cdef double OUTLIER


@cython.final
cdef class Tilt:
    cdef readonly double unit, pivot, level, slope
    cdef double noise, level_variance, slope_variance, covariance

    cpdef double at(self, double swing)
    cdef void learn(self, double value, double swing)
