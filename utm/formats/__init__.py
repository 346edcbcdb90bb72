"""Every reader and writer: the only place that knows a file format, or longitude and latitude."""
