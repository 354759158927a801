cimport cython
from cpython.datetime cimport datetime

cdef object _DATE, _DATETIME, _MICROSECOND
cdef long long _EPOCH_DAY
cdef double _DAY, _DAILY, INFINITY, _FIRST, _LAST, _QUARTER, _LEAP, UNKNOWN


@cython.final
cdef class Clock:
    cdef readonly object zone
    cdef readonly double instant
    cdef double _quarter, _offset
    cdef long long _date, _days, _ahead
    cdef object _span
    cdef public double now, stamp, pace, step
    cdef public long long index

    @cython.locals(earlier=double, follows=bint, first=bint, believed=bint)
    cpdef bint advance(self, double seconds, long long index) except -1
    @cython.locals(seconds=double)
    cpdef double read(self, object time) except? -1
    @cython.locals(date='long long', seconds='long long', micros='long long')
    cdef double _seconds(self, datetime time) except? -1
    @cython.locals(quarter=double)
    cpdef double localize(self, double seconds) except? -1
    @cython.locals(local='double[::1]', exact='double[::1]', row=Py_ssize_t)
    cpdef object moments(self, object times)
    cpdef bint is_daily(self) noexcept
    cpdef double values_a_day(self) except? -1
