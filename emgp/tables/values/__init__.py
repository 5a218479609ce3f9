"""From text to numbers, dates and labels. One module a kind of value."""
