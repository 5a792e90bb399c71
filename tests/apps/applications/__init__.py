"""The applications that the runner knows. Each is one module with one definition."""

from .gimp import GIMP

APPLICATIONS = {"gimp": GIMP}
