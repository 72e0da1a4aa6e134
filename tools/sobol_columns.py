"""Write pcdmx/_montecarlo/sobol.txt, which spares each run the second that scipy.stats takes.

Row d holds the numbers that the bits of a point's index contribute, by exclusive or, to
dimension d of SciPy's scrambled Sobol sequence (Joe and Kuo's directions).
"""

from pathlib import Path

import numpy as np
from scipy.stats import qmc

DIMENSIONS, BITS = 64, 16

points = (qmc.Sobol(DIMENSIONS, bits=32, rng=0).random(2**BITS) * 2**32).astype(np.uint32)
columns = points[2 ** np.arange(BITS)] ^ points[0]
path = Path(__file__).parents[1] / "pcdmx" / "_montecarlo" / "sobol.txt"
np.savetxt(path, columns.T, fmt="%08x", header="Written by tools/sobol_columns.py")
