"""Ctrl-C, kept from libraries that would lose it.

SCS puts in its own handler, and forgets a signal that comes in its set-up or its last iterations.
Compiled code that calls back into Python can drop a `KeyboardInterrupt`, or raise something else.
"""

import signal
import sys
import threading

_pressed = threading.Event()


def watch() -> None:
    """Call it before any thread starts, since threads inherit which signals they block."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return  # a job in the background ignores Ctrl-C
    if sys.platform == "win32":
        signal.signal(signal.SIGINT, _stop)
        return

    def relay() -> None:
        while signal.sigwait({signal.SIGINT}):
            _pressed.set()
            signal.pthread_kill(main, signal.SIGUSR1)

    main = threading.get_ident()
    signal.signal(signal.SIGUSR1, _stop)
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    threading.Thread(target=relay, daemon=True).start()


def stop_if_pressed() -> None:
    if _pressed.is_set():
        raise KeyboardInterrupt


def _stop(*_: object) -> None:
    _pressed.set()
    raise KeyboardInterrupt
