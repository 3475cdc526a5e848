"""Why a server does not start. These sentences are for the operator, so they may name paths."""


class StartupError(Exception):
    """The machine does not allow it: a port is taken, a folder is locked."""


class SettingError(StartupError):
    """A setting is wrong."""
