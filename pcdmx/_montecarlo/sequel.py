"""How a run goes on from a checkpoint that had other goals, or is of format 1."""

from collections.abc import Callable

import numpy as np

from pcdmx._running import Sequel, State, Stored


def sequel(start: Callable[[], State]) -> Sequel:
    """Blocks are independent and unbiased, so any that a run has drawn serve any goal."""

    def adopt(stored: Stored) -> State:
        state, old = start(), stored.state
        rows = len(state["blocks"])
        if stored.format > 1 or np.shape(old.get("moments", ())) != (rows, 3):
            return old
        # Format 1 has free paths without controls, and keeps the moments of r r, r w and w w.
        moments = state["moments"]
        moments[:, :2, :2] = old["moments"][:, [[0, 1], [1, 2]]]
        return state | old | {"moments": moments}

    return Sequel(("tol", "samples"), adopt)
