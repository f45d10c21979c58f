"""With this folder on PYTHONPATH, pvedge and its child processes run SHIFT_S seconds from now."""

import os
import time

_real_time, _shift_s = time.time, float(os.environ["SHIFT_S"])
time.time = lambda: _real_time() + _shift_s
