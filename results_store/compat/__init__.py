"""Code that exists only to read what earlier releases wrote."""
