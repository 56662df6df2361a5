"""What a finished job becomes for a reader: the HTML report, table files and rendered figures."""
