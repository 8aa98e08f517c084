"""Compiles all the kernels that a worker calls, or loads them from the cache."""

from streamcpd.engine.engine import compile_kernels
from streamcpd.formats.records import joined, values_of
from streamcpd.formats.templates.reader import compile_templates
from streamcpd.kafka.client.batches import Body
from streamcpd.kafka.client.record_tables import table_of


def warm_up() -> None:
    compile_kernels()
    compile_templates()
    joined(values_of(table_of([Body(b"", 0, 0, 0, False)])))
