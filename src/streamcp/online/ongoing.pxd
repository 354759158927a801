cimport cython
from libc cimport math

from streamcp.online.baseline.profile cimport Profile

cdef double NEAR, LEFT_OVER, LIKENESS, LEAST_TRAIN, LONGEST_TRAIN, INFINITY
cdef int _LEVEL, _BURST


@cython.final
cdef class OpenEpisode:
    cdef public int signal
    cdef public long long start
    cdef public double usual, peak, level, since, below, above, hold_until, expires, reported, further
    cdef public double age, lasting, expected, value, noise, misses, least, bound
    cdef public double seen, strays, length, votes, score
    cdef public bint turned
    cdef public object change, episode

    @cython.locals(whole=double, expected=double, shift=double, gap=double, least=double)
    cpdef double gap(self, Profile profile) except? -1
    cdef bint is_flat(self, double value, Profile profile) except -1
    @cython.locals(short=double, past=double, distance=double, size=double)
    cpdef bint is_near(self, double value, double gap) except -1
    @cython.locals(chance=double, hits=double)
    cdef int vote(self, bint near) except -1
    @cython.locals(brief=bint)
    cpdef bint is_back(self) noexcept


@cython.final
cdef class Ongoing:
    cdef public list open
    cdef public object passed_over
    cdef double safe_low, safe_high
    cdef public long long unsafe, min_duration, repeats
    cdef readonly bint has_left

    @cython.locals(run='long long')
    cdef void add(self, double value) noexcept
    cpdef bint is_unsafe(self, double level) noexcept
    @cython.locals(each=OpenEpisode, gap=double, further=bint)
    cdef int follow(self, int signal, double value, Profile profile, bint far) except -1
    @cython.locals(each=OpenEpisode, returning=bint)
    cdef bint is_returning(self, int signal) except -1
    @cython.locals(each=OpenEpisode, away=bint)
    cdef bint is_away(self) except -1
    @cython.locals(each=OpenEpisode)
    cdef bint is_train(self) except -1
    @cython.locals(each=OpenEpisode, first=OpenEpisode, due=bint, run='long long')
    cpdef OpenEpisode first_due(self, double now, Profile profile)
    @cython.locals(each=OpenEpisode)
    cpdef OpenEpisode find(self, int signal, bint firing)
    cpdef OpenEpisode either(self, int signal)
    @cython.locals(each=OpenEpisode, homeward=bint)
    cdef bint is_homeward(self, double value, double start) except -1
    cpdef bint is_safe(self, double level) noexcept
    @cython.locals(usual=double)
    cpdef bint is_bounded(self, OpenEpisode each, Profile profile) except -1
