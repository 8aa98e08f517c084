"""Names that one message cannot settle.

A message alone gives a draft, and `Memory` settles it from the earlier messages of its series. A draft
is ordinary text, so that it can travel with its reading to wherever the series is watched.
"""

from streamcpd.formats.readings import Channel

MARK = "\x1f"  # no name from a message holds it

# What may follow a channel's name and a mark.
MAYBE_COUNTER = "counter"
MAYBE_QUALITY = "quality"
DECLARES_ALIAS = "="  # then the alias
USES_ALIAS = "#"
INTEGER = (
    "~"  # comes last; then its width as `Lesson.widths` has it, or 0 if not stated, a colon and its metric
)


def draft_series(short: str, full: str) -> str:
    """`short` names the series while only one `full` has been seen under it."""
    return short if short == full else short + MARK + full


def home_name(series: str) -> str:
    """What all drafts that must be settled together have in common."""
    return series.partition(MARK)[0]


def full_name(series: str) -> str:
    return series.rpartition(MARK)[2]


def draft_channel(channel: Channel, doubt: str) -> Channel:
    return Channel(channel.name + MARK + doubt, channel.is_counter)


def shown(channel: Channel) -> Channel:
    return Channel(channel.name.partition(MARK)[0], channel.is_counter)


def unmarked(name: str) -> str:
    return name.replace(MARK, "\ufffd")
