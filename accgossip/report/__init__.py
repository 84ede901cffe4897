"""A saved run or comparison as one HTML page, and as figures for a paper."""
