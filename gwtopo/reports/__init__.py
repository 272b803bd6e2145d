"""Self-contained HTML pages, with the figures and tables that go beside them."""
