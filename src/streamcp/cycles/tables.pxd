cimport cython
from libc cimport math

cdef double EMPTY

@cython.locals(
    cells=Py_ssize_t, after=Py_ssize_t, before=Py_ssize_t, knot=double, left=double, right=double,
    near=bint, slope=double,
)
cpdef void tabulate(
    const double[::1] places, const double[::1] values, const double[::1] cycles, bint on_knots,
    double longest, double[:, ::1] table,
)
@cython.locals(columns=Py_ssize_t, seen=bint)
cpdef Py_ssize_t count_known(const double[:, ::1] table, double[::1] counts) except -1
@cython.locals(depths='double[::1]', depth=Py_ssize_t, member=Py_ssize_t)
cpdef void stack_columns(
    const double[:, ::1] table, const long long[::1] members, double[:, ::1] stacked
)
@cython.locals(cells=Py_ssize_t, first=Py_ssize_t, turn='long long', phase='long long', step=Py_ssize_t)
cpdef void stack_phases(
    const long long[::1] places, const double[::1] values, Py_ssize_t reach, double[:, ::1] stacked
)
@cython.locals(count=Py_ssize_t, turn='long long')
cpdef Py_ssize_t count_turns(const long long[::1] places, Py_ssize_t cells) except -1
@cython.locals(count=Py_ssize_t)
cdef Py_ssize_t _known(const double[:, ::1] ordered, Py_ssize_t row) except -1
@cython.locals(empty=Py_ssize_t, count=Py_ssize_t, place=Py_ssize_t)
cpdef Py_ssize_t quantiles(const double[:, ::1] ordered, double share, double[::1] found) except -1
@cython.locals(pairs=Py_ssize_t, count=Py_ssize_t, trimmed=Py_ssize_t, i=Py_ssize_t, total=double)
cpdef Py_ssize_t trimmed_means(const double[:, ::1] ordered, double[::1] means) except -1
@cython.locals(cells=Py_ssize_t, last=Py_ssize_t, gap=Py_ssize_t, before=double, value=double, share=double)
cpdef void fill_gaps(double[:, ::1] shapes)
@cython.locals(
    count=Py_ssize_t, block=Py_ssize_t, size=Py_ssize_t, drawn=Py_ssize_t, row=Py_ssize_t, i=Py_ssize_t,
    medians='double[::1]', window='double[::1]', last=double, before=double, centre=double,
    median=double, slope=double,
)
cpdef void draw_level(const double[:, ::1] blocks, Py_ssize_t half, double[::1] level)
@cython.locals(place=Py_ssize_t)
cdef Py_ssize_t _insert(double[::1] window, Py_ssize_t size, double value) except -1
@cython.locals(i=Py_ssize_t)
cdef Py_ssize_t _remove(double[::1] window, Py_ssize_t size, double value) except -1
@cython.locals(count=Py_ssize_t)
cpdef Py_ssize_t known_sizes(const double[::1] values, double[::1] sizes) except -1
@cython.locals(value=double)
cpdef void pull_in(double[::1] values, double limit)
@cython.locals(real=double, imaginary=double)
cpdef void add_power(const double[:, ::1] spectra, double[::1] power)
@cython.locals(start=Py_ssize_t, stop=Py_ssize_t, i=Py_ssize_t, power=double, floor=double, gain=double)
cpdef void shrink(
    double[::1] spectrum, const double[::1] noise, const long long[::1] edges, Py_ssize_t days,
    double shrinkage, double[::1] ratios, double[::1] sizes,
)
@cython.locals(largest=double, ratio=double, exponent=double)
cpdef double largest_exponent(
    const double[::1] ratios, const double[::1] sizes, double freedom
) except? -1
@cython.locals(knots=Py_ssize_t, knot=Py_ssize_t, whole='long long', place=double, rise=double)
cpdef void join_knots(
    const double[::1] shape, double rate, const double[::1] times, double[::1] joined
)
