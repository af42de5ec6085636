"""The explorer: a local web page that pans and zooms a scan.

The page (`page/`) keeps a view in its address, and sends it with each request. A source answers
with a stream of events: `live.py` computes them, and `stored.py` reads them from a store.
"""
