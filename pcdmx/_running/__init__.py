"""Seeds, stopping, threads and checkpoints."""

from pcdmx._running.checkpoints import Sequel, State, Stored
from pcdmx._running.driver import Job, Options, run, stream_key
from pcdmx._running.progress import progress_bar

__all__ = ["Job", "Options", "Sequel", "State", "Stored", "progress_bar", "run", "stream_key"]
