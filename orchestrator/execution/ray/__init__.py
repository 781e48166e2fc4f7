"""All that touches Ray: starting it, joining it, running tasks on it and submitting jobs to it."""
