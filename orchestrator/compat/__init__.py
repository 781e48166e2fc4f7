"""Code that exists only to continue the runs of earlier releases."""
