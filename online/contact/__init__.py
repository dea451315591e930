"""Contact in a part: its term, its record, and the looks for faces that cross. See `fullorder/contact`."""
