"""From a table to a cube: rows are aggregated in their engine, and only the results come back.

`pipeline.load_cube` calls the steps in order. A leaf is one combination of the dimensions' values,
a slot is a span's position among those being read, and a cell is one leaf in one slot.
"""
