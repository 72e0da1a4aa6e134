"""Seeds, stopping, threads and checkpoints."""

from pcdmx._running.checkpoints import Sequel, State, Stored
from pcdmx._running.driver import Job, Options, progress_bar, run, stream_key

__all__ = ["Job", "Options", "Sequel", "State", "Stored", "progress_bar", "run", "stream_key"]
