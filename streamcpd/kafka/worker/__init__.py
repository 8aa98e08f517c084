"""The worker, its transactions and its topics."""
