"""The master equation on any finite space of states: what both exact engines share.

Modules here say `import scipy` and no more, which defers loading its parts until they are used.
"""
