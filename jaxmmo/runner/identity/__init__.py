"""Identifies a run, so that stored work is reused only by code that computes the same.

A run is identified by its settings (`settings.py`) and by its code (`fingerprint.py`).
`legacy_identity.py` recognises the files of jaxmmo 0.1.
"""
