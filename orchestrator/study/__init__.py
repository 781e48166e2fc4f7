"""What to compute: a study file, checked and resolved into cells."""
