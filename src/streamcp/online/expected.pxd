cimport cython

from streamcp.online.baseline.band cimport Band
from streamcp.online.baseline.baseline cimport Baseline
from streamcp.online.baseline.profile cimport Profile
from streamcp.online.clock cimport Clock
from streamcp.online.engine cimport Engine, Recorder
from streamcp.online.ongoing cimport OpenEpisode

cdef double STILL, UNKNOWN, _EMPTY, _QUIET
cdef int _LEVEL


@cython.locals(
    baseline=Baseline, clock=Clock, firing=OpenEpisode, band=Band, profile=Profile, level=double,
    index='long long', missed='long long', below=double, above=double, scale=double,
    lowest=double, highest=double, least=double, most=double,
)
cpdef (double, double, double) expected(Engine engine, double seconds=*, long long back=*) except *


cdef class Bands(Recorder):
    cdef readonly double[::1] low, typical, high, learnt
    cdef public const Py_ssize_t[::1] rows

    @cython.locals(row=Py_ssize_t)
    cpdef int add(self, Engine engine, Py_ssize_t position, double seconds) except -1
