"""The page's frame, its address and view, and the way to stored data."""
