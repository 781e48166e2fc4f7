"""How to split the work: tasks, and when a cell has had enough. Needs no Ray."""
