"""What emgp raises and warns when the cause lies with the data or the settings."""


class InputError(ValueError):
    """Data, a file or a setting that cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """Data that was used, but perhaps not as the caller expects."""


class ConvergenceWarning(UserWarning):
    """Chains that disagree, so that their results should not be trusted yet."""
