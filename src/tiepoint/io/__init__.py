"""Files, converted to Tiepoint's conventions at the door."""
