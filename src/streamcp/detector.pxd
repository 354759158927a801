from streamcp.online.engine cimport Engine

cdef bint _step(Engine engine, double value, object time) except -1
