"""Where people live: locations, the border and the values of their neighbourhoods (section 2.1)."""
