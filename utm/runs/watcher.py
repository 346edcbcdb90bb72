"""How a run reports on itself."""

import logging


class Watcher:
    """What is told of a run's progress. It logs warnings and ignores the rest. Subclass it to show either."""

    def stage(self, name: str) -> None:
        """A stage begins: read, plan, fly, audit or write."""

    def progress(self, share: float) -> None:
        """How much of the stage is done, where that is known."""

    def warn(self, message: str) -> None:
        """Something that the user should read before relying on the run."""
        logging.getLogger("utm").warning(message)
