"""The books of a table: its rows, cases and people, which must balance, and the checks made on them."""
