"""A site's settings through time: their history, the requests that edit it, and the log of what changed."""
