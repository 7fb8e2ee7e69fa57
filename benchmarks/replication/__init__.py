"""The papers' published figures, computed again.

A section is a module. Its docstring is its title and its notes, and its `run(data)` reads files
from that folder and returns tables by caption, rounded as they should be shown.
"""
