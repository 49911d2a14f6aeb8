"""The second step: from cells, arrays, structs and topics to a table with a row per sample."""
