from importlib.metadata import PackageNotFoundError, version

try:
    __version__ = version("pcdmx")
except PackageNotFoundError:  # a source folder; pcdmx._native says what to do
    __version__ = "unknown"
