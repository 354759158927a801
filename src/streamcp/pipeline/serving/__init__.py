"""What a running watch serves over HTTP: its page, its health and its metrics."""
