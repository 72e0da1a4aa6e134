"""Libraries that only some users need."""

import importlib
from types import ModuleType

_EXTRAS = {"matplotlib": "plot", "h5py": "hdf5"}


def optional(module: str) -> ModuleType:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        raise ImportError(
            f"this needs {package}: run `pip install {package}`, "
            f"or install pcdmx with its [{_EXTRAS[package]}] extra"
        ) from None
