"""Seeds, stopping, threads and checkpoints."""

from pcdmx._running.checkpoints import State
from pcdmx._running.driver import Job, Options, progress_bar, run, stream_key

__all__ = ["Job", "Options", "State", "progress_bar", "run", "stream_key"]
