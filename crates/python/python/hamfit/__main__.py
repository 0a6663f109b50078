"""The `hamfit` command, which is the same program as the Rust binary."""

import signal
import sys

from ._native import run_command


def main() -> None:
    """Run the command line of this process, and exit."""
    # Python would see Ctrl-C only once the command had returned.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(run_command(["hamfit", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
