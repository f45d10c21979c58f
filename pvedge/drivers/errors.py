"""How a poll can fail."""

from pvedge.common.errors import PvedgeError


class DeviceError(PvedgeError):
    """A device gave no usable answer. Its samples are missing until it does."""


class NoReplyError(DeviceError):
    """The request went out and nothing valid came back in time."""


class LinkError(DeviceError):
    """The port or connection itself failed."""
