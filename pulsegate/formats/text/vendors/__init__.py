"""The text files of particular programs, whose headers say more than a table's."""
