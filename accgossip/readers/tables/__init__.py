"""Text and workbooks cut into rows, headers and numbers, for graphs and values alike."""
