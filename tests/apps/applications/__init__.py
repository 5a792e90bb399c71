"""The applications that the runner knows."""

from .browsers import CHROMIUM, FIREFOX
from .converters import FFMPEG, INKSCAPE, LIBREOFFICE, XZ
from .gimp import GIMP
from .gnome import CALCULATOR, GEDIT, GNOTE, NAUTILUS
from .memcached import MEMCACHED
from .rocksdb import ROCKSDB
from .runtimes import JAVA, NODE, PYTHON

APPLICATIONS = {
    "gnome-calculator": CALCULATOR,
    "libreoffice": LIBREOFFICE,
    "firefox": FIREFOX,
    "gedit": GEDIT,
    "nautilus": NAUTILUS,
    "inkscape": INKSCAPE,
    "gnote": GNOTE,
    "gimp": GIMP,
    "chromium": CHROMIUM,
    "memcached": MEMCACHED,
    "rocksdb": ROCKSDB,
    "ffmpeg": FFMPEG,
    "xz": XZ,
    "python": PYTHON,
    "java": JAVA,
    "node": NODE,
}

# These need no display and no network namespace, so they run in any container.
QUICK = ["gimp", "rocksdb", "xz", "python"]
TIMED = ["memcached", "rocksdb", "ffmpeg", "xz"]
