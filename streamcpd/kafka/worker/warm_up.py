"""Compiles all the kernels that a worker calls, or loads them from the cache."""

from streamcpd.engine.engine import compile_kernels
from streamcpd.formats.records import joined, values_of
from streamcpd.formats.same_text import columns_in
from streamcpd.formats.templates.reader import compile_templates
from streamcpd.kafka.client.batches import Body
from streamcpd.kafka.client.record_tables import table_of

_RECORD = b"\x0e\0\0\0\x01\x021\0"  # as it lies in a batch: no key, and the value 1


def warm_up() -> None:
    compile_kernels()
    compile_templates()
    table = table_of([Body(_RECORD, 1, 0, 0, False)])
    joined(values_of(table))
    columns_in(table)
