"""The release, and the run folder's format that it writes."""

VERSION = "0.1.0"
FORMAT = 2
