"""The fault that trying again does not mend."""


class Refused(ConnectionError):
    """A wrong password, mountpoint, certificate or permission.

    It ends a source that has never worked. One that has is tried again, since its settings were right.
    """
