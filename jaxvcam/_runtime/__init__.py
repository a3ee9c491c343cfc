"""How the front runs the numerics: precision, backend, stored programs, threads and progress."""

from . import _fingerprint
from ._blas import one_blas_thread
from ._cache import cache_folder, clear_cache
from ._devices import device_name, find_device
from ._engine import Engine, direct, random_key
from ._progress import waiting
