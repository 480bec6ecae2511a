"""Small services for every layer. They import nothing heavy, so commands start at once."""
