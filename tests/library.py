"""Builds the C library as a user would, and calls it through ctypes."""

import atexit
import ctypes
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import pcdmx

INCLUDE = Path(pcdmx.get_include())
SOURCE = INCLUDE / "pcdmx.c"
STRICT = ("-Wall", "-Wextra", "-pedantic", "-Werror")


def build(output, *arguments):
    command = ["cc", "-std=c99", "-O2", *STRICT, "-I", INCLUDE, *arguments, "-o", output]
    subprocess.run(command + ["-lm"] * ("-c" not in arguments), check=True)
    return output


@functools.cache
def _scratch():
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    return folder


@functools.cache
def compiled(*flags):
    """The object file, which takes seconds to make."""
    return build(Path(_scratch(), f"pcdmx{hash(flags)}.o"), "-fPIC", *flags, "-c", SOURCE)


@functools.cache
def shared(*flags):
    return Library(build(compiled(*flags).with_suffix(".so"), "-shared", compiled(*flags)))


class Library:
    def __init__(self, path):
        self.path, self.c = path, ctypes.CDLL(str(path))
        self.c.pcdmx_open.restype = self.c.pcdmx_parse.restype = ctypes.c_void_p
        self.c.pcdmx_error.restype = self.c.pcdmx_problems.restype = ctypes.c_char_p
        self.c.pcdmx_parameter.restype = ctypes.c_double

    @property
    def error(self):
        return self.c.pcdmx_error().decode()

    def open(self, source):
        """From a path, or from a file's bytes."""
        if isinstance(source, bytes):
            handle = self.c.pcdmx_parse(source, ctypes.c_size_t(len(source)))
        else:
            handle = self.c.pcdmx_open(bytes(source))
        if not handle:
            raise ValueError(self.error)
        return OpenTable(self.c, ctypes.c_void_p(handle))

    def free_action(self, t, mass, radius, theta):
        first = map(ctypes.c_double, (t, mass, radius))
        return _call(self.c.pcdmx_free_action, first, theta, [(), ()])


class OpenTable:
    def __init__(self, c, handle):
        self.c, self.handle = c, handle

    def __del__(self):
        self.c.pcdmx_close(self.handle)

    def __getitem__(self, name):
        return self.c.pcdmx_parameter(self.handle, name.encode())

    @property
    def problems(self):
        return self.c.pcdmx_problems(self.handle).decode()

    def diagonal(self, distance):
        return _call(self.c.pcdmx_diagonal, [self.handle], distance, [(), (), ()])

    def links(self, vectors):
        return _call(self.c.pcdmx_links, [self.handle], np.swapaxes(vectors, 0, 1), [(), ()])

    def gradients(self, vectors):
        ends = np.swapaxes(vectors, 0, 1)
        return _call(self.c.pcdmx_link_gradients, [self.handle], ends, [(), (4, 3)])

    def free_links(self, particle, start, end):
        steps = np.stack([start, end], axis=1)
        return _call(self.c.pcdmx_free_links, [self.handle, particle], steps, [(), ()])


def _call(function, first, inputs, shapes):
    inputs = np.ascontiguousarray(inputs, float)
    outputs = [np.empty((len(inputs), *shape)) for shape in shapes]
    function(*first, ctypes.c_size_t(len(inputs)), *(a.ctypes for a in (inputs, *outputs)))
    return outputs
