"""Runs a command until standard input closes, which it does when the parent ends, even by SIGKILL.

The command is killed, not asked to stop. nats-server has written each message by the time it acknowledges it,
but its orderly shutdown can empty every queue, if it is still clearing up after a client that has just left.

Started as a script, so that it loads nothing but the standard library.
"""

import os
import subprocess
import sys
import threading


def main(command: list[str]) -> int:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL)

    def stop_with_parent() -> None:
        os.read(0, 1)
        child.kill()

    threading.Thread(target=stop_with_parent, daemon=True).start()
    return child.wait()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
