"""`get_include`: where the C and Fortran library is."""

from pathlib import Path


def get_include() -> str:
    """The folder with `pcdmx.h`, `pcdmx.c` and `pcdmx.f90`, which read a saved table.

    Compile `pcdmx.c` with your program. It is C99, and needs only libm.

    Returns
    -------
    str
        An absolute path. The command `pcdmx include` prints it.

    Examples
    --------
    >>> import os
    >>> os.path.isfile(os.path.join(pcdmx.get_include(), "pcdmx.h"))
    True
    """
    return str(Path(__file__).absolute().parents[1] / "include")
