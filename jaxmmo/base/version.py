"""The version of jaxmmo. Every release must raise it: see `runner/identity/fingerprint.py`."""

__version__ = "0.3.0"
