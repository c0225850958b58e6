"""The packages that a problem names, and the environments that supply those a PC lacks."""

NO_INSTALL = "PARETOLAB_NO_INSTALL"
WHEELS = "wheels"  # a folder beside the problem, for a lab without the internet
