"""pvedge records a solar plant and rates it.

The public Python names are those in `pvedge.drivers.__all__` and
`pvedge.edge.analysis.__all__`. Every other module and name is private and may change.
"""

__version__ = "0.1.0"
