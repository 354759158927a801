cimport cython

from streamcp.online.engine cimport Engine

cdef double UNKNOWN
cdef int _LATE

@cython.locals(seconds=double)
cdef int _read(object screen, Engine engine, object key, double value, object time) except -1
cdef int _step(
    object screen, Engine engine, object key, double value, object label, double seconds,
    double instant,
) except -1
