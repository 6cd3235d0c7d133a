"""Tables of numbers in text: the pieces that every text format shares."""
