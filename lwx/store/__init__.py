"""Trajectories on disk: the format, its one writer, checked reading, and sharing."""
