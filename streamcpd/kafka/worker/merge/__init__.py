"""Reads the partitions of a topic as one stream, in time order, when its series are spread over them.

The owner of partition 0 does all the work. docs/merging.md gives the design.
"""
