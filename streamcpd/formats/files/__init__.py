"""Files and standard input as batches of readings, in bounded memory."""

from streamcpd.formats.files.source import FileSource, open_readings
from streamcpd.formats.plan.description import Layout

__all__ = ["FileSource", "Layout", "open_readings"]
