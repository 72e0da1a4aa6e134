"""Python's way into the C library of pcdmx/include, which evaluates links."""

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport M_PI, cos, fabs, isfinite, sin, sqrt
from libc.string cimport memcpy, strcmp

from pcdmx._native.vector_math cimport smaller, vector_sincos

import numpy as np

cdef extern from "pcdmx.h" nogil:
    ctypedef struct pcdmx_table:
        pass
    pcdmx_table* pcdmx_parse(const char* text, size_t size)
    void pcdmx_close(pcdmx_table* table)
    const char* pcdmx_error()
    double pcdmx_parameter(const pcdmx_table* table, const char* name)
    void pcdmx_links(const pcdmx_table*, size_t, const double*, double*, double*)
    void pcdmx_link_gradients(const pcdmx_table*, size_t, const double*, double*, double*)

cdef enum:
    BLOCK = 64  # links, which then stay in the first cache
    LINKS_A_PAUSE = 1 << 18  # between looks for Ctrl-C
    WITH_THE_GIL = 256  # so few links are done before another thread could have taken it

cdef enum Quantity:
    ACTION, ACTION_DT, GRADIENT

cdef object ndarray = np.ndarray, float64 = np.float64, empty = np.empty


cdef struct Points:
    const char* data
    Py_ssize_t count, size  # a count of -1 is one point, for all links
    Py_ssize_t stride, inner_stride
    double own[3]


cdef bint take_numbers(Points* points, given) except -1:
    if not 2 <= len(given) <= 3:
        return False
    points.count, points.size, points.stride, points.inner_stride = -1, 0, 0, sizeof(double)
    points.data = <const char*>points.own
    for value in given[:3]:
        if not (isinstance(value, float) or (type(value) is int and abs(value) < 1000)):
            return False
        points.own[points.size] = value
        points.size += 1
    return True


cdef bint take_array(Points* points, given) except -1:
    """The caller's reference keeps the array's memory."""
    cdef Py_buffer view
    try:
        PyObject_GetBuffer(given, &view, PyBUF_RECORDS_RO)
    except ValueError:  # dates, for one
        return False
    cdef int last = view.ndim - 1
    cdef bint fits = 0 <= last <= 1 and 2 <= view.shape[last] <= 3 and not strcmp(view.format, "d")
    if fits:
        points.data = <const char*>view.buf
        points.size, points.inner_stride = view.shape[last], view.strides[last]
        points.count = view.shape[0] if last else -1
        points.stride = view.strides[0] if last else 0
    PyBuffer_Release(&view)
    return fits


cdef bint take(Points* points, given) except -1:
    if type(given) is ndarray:
        return take_array(points, given)
    return (type(given) is tuple or type(given) is list) and take_numbers(points, given)


cdef inline double component(const Points* points, Py_ssize_t link, int axis) noexcept nogil:
    cdef double value
    memcpy(&value, points.data + link * points.stride + axis * points.inner_stride, sizeof(double))
    return value


cdef bint from_vectors(
    Points points, Py_ssize_t first, int count, double slack, double* ends
) noexcept nogil:
    """Fill one point of each link. A vector that is off by more than rounding is rescaled."""
    cdef double x, y, z, excess, scale
    cdef int i
    for i in range(count):
        x = component(&points, first + i, 0)
        y = component(&points, first + i, 1)
        z = component(&points, first + i, 2)
        excess = x * x + y * y + z * z - 1
        if not fabs(excess) < 2e-15:
            scale = sqrt(1 + excess)
            if not fabs(scale - 1) <= slack:
                return False
            x, y, z = x / scale, y / scale, z / scale
        ends[12 * i], ends[12 * i + 1], ends[12 * i + 2] = x, y, z
    return True


cdef bint from_angles(Points points, Py_ssize_t first, int count, double* ends) noexcept nogil:
    cdef double theta[BLOCK]
    cdef double phi[BLOCK]
    cdef double x[BLOCK]
    cdef double y[BLOCK]
    cdef double z[BLOCK]
    cdef double sine, cosine
    cdef int i, usual = 0
    for i in range(count):
        theta[i], phi[i] = component(&points, first + i, 0), component(&points, first + i, 1)
    for i in range(count):
        usual += (theta[i] >= 0) & (theta[i] <= M_PI) & (fabs(phi[i]) < 8 * M_PI)
        sine, z[i] = vector_sincos(theta[i])
        y[i], x[i] = vector_sincos(phi[i])
        x[i], y[i] = sine * x[i], sine * y[i]
    for i in range(count if usual < count else 0):
        if not (0 <= theta[i] <= M_PI * (1 + 1e-14) and isfinite(phi[i])):
            return False
        if theta[i] > M_PI or fabs(phi[i]) >= 8 * M_PI:
            sine, cosine = sin(smaller(theta[i], M_PI)), cos(theta[i])
            x[i], y[i], z[i] = sine * cos(phi[i]), sine * sin(phi[i]), cosine
    for i in range(count):
        ends[12 * i], ends[12 * i + 1], ends[12 * i + 2] = x[i], y[i], z[i]
    return True


cdef bint stays(const double* start, int count, double slack) noexcept nogil:
    cdef double x, y, z
    cdef int _
    for _ in range(count):
        x, y, z = start[6] - start[0], start[7] - start[1], start[8] - start[2]
        if x * x + y * y + z * z > slack * slack:
            return False
        start += 12
    return True


cdef class Evaluator:
    """The links of a table, from the text of its .dat.

    A vector's length may differ from 1 by `length_slack`, and an infinite mass may move by
    `fixed_slack`. Each method takes four points, or arrays of doubles [link, 2 or 3] with one
    length. It returns None for any other arguments, and for points that are not valid.
    """

    cdef pcdmx_table* table
    cdef double length_slack, fixed_slack
    cdef int fixed  # the particle of infinite mass, or -1

    def __cinit__(self, bytes text, double length_slack, double fixed_slack):
        self.table = pcdmx_parse(text, len(text))
        if self.table == NULL:
            raise ValueError(f"this table's links cannot be used: {pcdmx_error().decode()}")
        self.length_slack, self.fixed_slack = length_slack, fixed_slack
        self.fixed = (
            0 if not isfinite(pcdmx_parameter(self.table, "mass1"))
            else 1 if not isfinite(pcdmx_parameter(self.table, "mass2"))
            else -1
        )

    def __dealloc__(self):
        pcdmx_close(self.table)

    def action(self, r1, r2, r1p, r2p):
        return self.evaluate(ACTION, r1, r2, r1p, r2p)

    def action_dt(self, r1, r2, r1p, r2p):
        return self.evaluate(ACTION_DT, r1, r2, r1p, r2p)

    def gradient(self, r1, r2, r1p, r2p):
        return self.evaluate(GRADIENT, r1, r2, r1p, r2p)

    cdef evaluate(self, Quantity quantity, r1, r2, r1p, r2p):
        cdef Points points[4]
        cdef Py_ssize_t count = -1
        cdef Py_buffer view
        cdef double value = 0
        cdef int k
        if not (take(points, r1) and take(points + 1, r2)):
            return None
        if not (take(points + 2, r1p) and take(points + 3, r2p)):
            return None
        for k in range(4):
            if points[k].count >= 0:
                if 0 <= count != points[k].count:
                    return None
                count = points[k].count
        if count == 0:  # the single points among them would go unchecked
            return None
        if count < 0 and quantity != GRADIENT:
            return float64(value) if self.fill(quantity, points, 0, 1, &value) else None
        found = empty(([count] if count > 0 else []) + ([4, 3] if quantity == GRADIENT else []))
        PyObject_GetBuffer(found, &view, PyBUF_RECORDS_RO)
        cdef double* values = <double*>view.buf
        PyBuffer_Release(&view)
        return found if self.fill_all(quantity, points, max(count, 1), values) else None

    cdef bint fill_all(
        self, Quantity quantity, const Points* points, Py_ssize_t count, double* values
    ) except -1:
        cdef Py_ssize_t first = 0, last
        cdef bint valid = True
        if count <= WITH_THE_GIL:
            return self.fill(quantity, points, 0, count, values)
        while valid and first < count:
            PyErr_CheckSignals()
            last = min(first + LINKS_A_PAUSE, count)
            with nogil:
                valid = self.fill(quantity, points, first, last, values)
            first = last
        return valid

    cdef bint fill(
        self, Quantity quantity, const Points* points, Py_ssize_t first, Py_ssize_t last,
        double* values,
    ) noexcept nogil:
        cdef double ends[12 * BLOCK]
        cdef int count, k
        while first < last:
            count = <int>min(last - first, <Py_ssize_t>BLOCK)
            for k in range(4):
                if not (
                    from_angles(points[k], first, count, ends + 3 * k) if points[k].size == 2
                    else from_vectors(points[k], first, count, self.length_slack, ends + 3 * k)
                ):
                    return False
            if self.fixed >= 0 and not stays(ends + 3 * self.fixed, count, self.fixed_slack):
                return False
            if quantity == ACTION:
                pcdmx_links(self.table, count, ends, values + first, NULL)
            elif quantity == ACTION_DT:
                pcdmx_links(self.table, count, ends, NULL, values + first)
            else:
                pcdmx_link_gradients(self.table, count, ends, NULL, values + 12 * first)
            first += count
        return True
