"""pvedge records a solar plant and rates it.

The public Python names are those in the `__all__` of `pvedge.drivers`, `pvedge.files` and
`pvedge.edge.analysis`. Every other module and name is private and may change.
"""

__version__ = "0.2.0"
