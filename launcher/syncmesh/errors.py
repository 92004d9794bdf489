"""Errors that say whose fault it was."""


class SyncmeshError(Exception):
    """The base of every error that syncmesh raises on purpose."""


class InputError(SyncmeshError, ValueError):
    """A file or an option is wrong. The message names the cause and the place. Exit status 2."""


class LaunchError(SyncmeshError, RuntimeError):
    """The input is fine, but agents could not be started or reached. Exit status 1."""
