"""Flight lists, and the files of pads that they name."""
