"""One Hydra job: from a config to a folder of results."""

from emgp.studies.job.application import config_folder, main

__all__ = ["config_folder", "main"]
