"""Running the tasks: in this process, on a local Ray or on a cluster."""
