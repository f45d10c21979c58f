"""Exits with 2 if the configuration would stop the service. The unit and installer run it."""

import sys

from pvedge.common.errors import PvedgeError
from pvedge.common.text import printable_lines
from pvedge.edge.config.site import find_config, load_site

if __name__ == "__main__":
    try:
        load_site(find_config(None))
    except PvedgeError as error:
        print(printable_lines(str(error)), file=sys.stderr)
        sys.exit(error.exit_status)
