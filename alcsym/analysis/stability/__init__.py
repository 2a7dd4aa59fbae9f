"""Where trajectories can go: invariant sets, and the absence of cycles."""
