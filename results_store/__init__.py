"""The run folder: its layout, atomic writes, scans and tables."""
