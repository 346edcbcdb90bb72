"""What all readers share: text, tables, lengths, coordinate systems and the limits on size."""
