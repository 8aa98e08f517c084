"""`streamcpd`, but the worker signals itself at one step of a commit that holds alarms.

    python -m benchmarks.doomed_worker SIGKILL end run --topic ...

Whatever the step and those before it have sent is in Kafka by then, which is the harder case.
"""

import os
import signal
import sys
from typing import Any

from streamcpd.cli.main import main
from streamcpd.kafka.worker.commit import AtLeastOnceWriter, ExactlyOnceWriter, Writer
from streamcpd.kafka.worker.ledger import Commit

STEPS = {
    "exactly-once": ["send_alarms", "send_dead_letters", "send_state", "send_offset", "end"],
    "at-least-once": ["send_alarms", "send_dead_letters", "send_state", "send_progress"],
}
SPARED_COMMITS = 1  # so that it leaves state of its own behind


def doom(number: int, step: str) -> None:
    with_alarms = list[Writer]()

    def counting(write: Any) -> Any:
        async def count_and_write(writer: Writer, commit: Commit) -> None:
            if commit.alarms:
                with_alarms.append(writer)
            await write(writer, commit)

        return count_and_write

    def signalling(take_step: Any) -> Any:
        async def take_step_and_signal(writer: Writer, *arguments: Any) -> None:
            await take_step(writer, *arguments)
            if with_alarms[SPARED_COMMITS : SPARED_COMMITS + 1] == [writer]:
                with_alarms[SPARED_COMMITS] = None  # type: ignore[call-overload]
                await writer._await_receipts()
                os.kill(os.getpid(), number)

        return take_step_and_signal

    for kind in (ExactlyOnceWriter, AtLeastOnceWriter):
        kind.write = counting(kind.write)  # type: ignore[method-assign]
        if hasattr(kind, f"_{step}"):
            setattr(kind, f"_{step}", signalling(getattr(kind, f"_{step}")))


if __name__ == "__main__":
    doom(signal.Signals[sys.argv[1]], sys.argv[2])
    main(sys.argv[3:])
