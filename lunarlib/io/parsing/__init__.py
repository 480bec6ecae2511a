"""What people type: text, tables, cells, times, units and names."""
