"""Tables of text, as instruments and spreadsheets write them."""
