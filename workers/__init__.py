"""The study store, and the jobs that run on it in other processes."""
